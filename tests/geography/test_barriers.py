"""barrier= through the public functions."""

import dask
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import xvariography as xv
from benchmarks.barriers import horseshoe_errors
from xvariography.io.read.shores import with_barrier
from xvariography.io.read.source import read_source
from xvariography.models.evaluator import assemble, covariance_matrix

pytestmark = pytest.mark.filterwarnings("error::xvariography.XVariographyWarning")

GRID = xr.Dataset(coords={"y": np.arange(0.5, 30), "x": np.arange(0.5, 40)})
ISTHMUS = (abs(GRID.x - 20) < 1) & (GRID.y > 0)
PENINSULA = ISTHMUS & (GRID.y < 22)
BOTH = PENINSULA | (abs(GRID.x - 34) < 1)
MODEL = xv.Sum({"space": xv.Exponential(1, 12)}, nugget=0.01)
TIME = xv.Exponential(0.5, 3)


def sites(count=90, seed=0, steps=0):
    """Values that are higher by 5 to the east of x = 20, and are nowhere near land."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 40, 2 * count), rng.uniform(0, 30, 2 * count)
    x, y = (column[(abs(x - 20) > 1) & (abs(x - 34) > 1)][:count] for column in (x, y))
    data = xr.DataArray(
        np.sin(x / 4) + np.cos(y / 5) + 5 * (x > 20), {"x": ("site", x), "y": ("site", y)}, "site", "v"
    )
    if steps:
        data = data + xr.DataArray(
            rng.normal(0, 0.3, (count, steps)),
            {"time": pd.date_range("2020", periods=steps)},
            ("site", "time"),
        )
    return data.rename("v")


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"neighbors": "all"},
        {"neighbors": 80},
        {"drift": 1},
        {"chunks": 13},
        {"block": 1.0},
        {"radius": 15},
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "model", [MODEL, xv.Sum({"space": xv.Spherical(1, 25)})], ids=["exponential", "spherical"]
)
def test_separate_basins_are_kriged_as_if_each_were_alone(model, keywords):
    data = sites(70)
    field = xv.krige(data, to=GRID, model=model, barrier=ISTHMUS, **keywords).compute()
    for side, part in ((data.x < 20, slice(0, 19)), (data.x > 20, slice(21, 40))):
        alone = xv.krige(data[side], to=GRID.sel(x=part), model=model, **keywords)
        xr.testing.assert_allclose(field.sel(x=part), alone.compute(), atol=1e-8)
    assert field.v.where(ISTHMUS).isnull().all()
    assert (field.v_flag.sel(x=slice(19, 21)) == 5).all()


@pytest.mark.slow
@pytest.mark.parametrize("neighbors", [40, "all"])
def test_a_basin_without_observations_is_left_missing(neighbors):
    data = sites()
    field = xv.krige(data[data.x < 20], to=GRID, model=MODEL, barrier=ISTHMUS, neighbors=neighbors)
    assert field.v.sel(x=slice(0, 19)).notnull().all()
    assert (field.v_flag.sel(x=slice(21, 40)) == 4).all()


def test_without_land_nothing_changes():
    data = sites()
    xr.testing.assert_allclose(xv.krige(data, to=GRID, barrier=ISTHMUS & False), xv.krige(data, to=GRID))


@pytest.mark.slow
def test_the_horseshoe():
    without, with_barrier = horseshoe_errors(0, step=0.05)
    assert with_barrier < min(0.055, 0.65 * without)  # the noise is 0.1


FAMILIES = {
    "product_sum": xv.ProductSum(
        {"space": xv.Spherical(1, 30) + xv.Exponential(1, 5) + xv.Nugget(0.1), "time": TIME}, k=0.3
    ),
    "circular": xv.Product({"space": xv.Circular(1, 60), "time": TIME}),
    "hole": xv.Product({"space": xv.CardinalSine(1, 3), "time": TIME}),
    "smooth": xv.Product({"space": xv.Matern(1, 8, nu=3.3, anisotropy=xv.Anisotropy(30, 0.5)), "time": TIME}),
    "metric": xv.Metric(xv.Spherical(1, 40), {"space": 1, "time": 4}),
    "gneiting": xv.Gneiting(1, {"space": 20, "time": 2}, beta=1, tau=1),
    "gneiting_wide": xv.Gneiting(1, {"space": 20, "time": 2}, beta=0.2, tau=1),
    "rotated": xv.Product({"along": xv.Linear(1, 50), "across": xv.Exponential(1, 20), "time": TIME}).rotate(
        30
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_stays_valid_and_is_solved_as_it_is_laid_out(name):
    data, model = sites(150, steps=3), FAMILIES[name]
    layout = with_barrier(read_source(data), BOTH).layout
    flat = model._lower(layout.axes)
    points = flat.embed({axis.name: layout.columns(axis, layout.dims) for axis in layout.axes})
    matrix = covariance_matrix(assemble(flat), points, points)
    assert np.linalg.eigvalsh(matrix).min() > -1e-9
    np.testing.assert_allclose(np.diag(matrix), model.sill)

    target = flat.embed({"space": [[18.5], [3.0]], "time": [layout.coordinates["time"].ravel()[1:2]]})
    cross, own = covariance_matrix(assemble(flat), points, target)[:, 0], np.repeat(data.x.values < 34, 3)
    weights = np.linalg.solve(matrix[np.ix_(own, own)] + 0.01 * np.eye(own.sum()), cross[own])
    to = {"x": [18.5], "y": [3.0], "time": data.time[1:2]}
    field = xv.krige(data, to=to, model=model, barrier=BOTH, mean=0.0, error=0.1, neighbors="all")
    assert field.v.item() == pytest.approx(weights @ data.values.ravel()[own])
    across = flat.embed({"space": [[21.5], [3.0]], "time": [layout.coordinates["time"].ravel()[1:2]]})
    assert covariance_matrix(assemble(flat), target, across)[0, 0] < 0.7 * model.covariance(space=3.0)


@pytest.mark.parametrize("reach", [30, 300, 3000])
def test_a_spherical_kernel_of_any_range_rises_across_land_as_it_does_round_it(reach):
    axes, model = (
        with_barrier(read_source(sites()), PENINSULA).layout.axes,
        xv.Sum({"space": xv.Spherical(1, reach)}),
    )
    columns, flat = [[18.5, 21.5, 3.0, 4.0], [3.0, 3.0, 3.0, 3.0]], model._lower(axes)
    points, places = flat.embed({"space": columns}), axes[0].embed(columns)
    gamma = 1 - covariance_matrix(assemble(flat), points, points)
    assert gamma[0, 1] == pytest.approx(model.variogram(space=np.linalg.norm(places[0] - places[1])), rel=0.3)
    assert gamma[2, 3] == pytest.approx(model.variogram(space=1.0), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [xv.Exponential(1, 8), xv.Spherical(1, 20)], ids=str)
def test_simulated_fields_go_round_the_land(kernel):
    places = {"x": ("p", [18.5, 15.5, 21.5, 32.5, 35.5, 20.0]), "y": ("p", [3.0] * 6)}
    model = xv.Sum({"space": kernel})
    fields = xv.simulate(
        places, model=model, barrier=BOTH, conditional=False, realizations=200, to=places
    ).values
    correlation = np.corrcoef(fields[:, :5].T)
    assert correlation[0, 1] == pytest.approx(model.covariance(space=3.0), abs=0.1)
    assert abs(correlation[0, 2]) < 0.2
    assert abs(correlation[3, 4]) < 0.2
    np.testing.assert_allclose(fields[:, :5].var(axis=0), 1, atol=0.25)
    assert np.isnan(fields[:, 5]).all()


@pytest.mark.slow
def test_conditional_fields_have_the_kriged_mean_and_error():
    data, to = sites(), {"x": [18.5, 21.5, 36.0], "y": [3.0]}
    kriged = xv.krige(data, to=to, model=MODEL, barrier=BOTH)
    fields = xv.simulate(data, to=to, model=MODEL, barrier=BOTH, realizations=200)
    np.testing.assert_allclose(fields.mean("realization"), kriged.v, atol=0.15)
    np.testing.assert_allclose(fields.std("realization"), kriged.v_standard_error, rtol=0.2)


@pytest.mark.parametrize("gridded", [False, True])
def test_the_variogram_pairs_sites_by_their_way_round(gridded):
    data = (np.sin(GRID.x / 4) + GRID.y / 9).where(~BOTH).rename("v")[::2, ::2] if gridded else sites(200)
    edges = [0, 3.1, 6.1, 12.1, 500]
    found = xv.variogram(data, lags=edges, barrier=BOTH)
    layout = with_barrier(read_source(data), BOTH).layout
    valid = data.notnull().values.ravel()
    points, values = (
        layout.axes[0].embed(layout.columns(layout.axes[0], layout.dims))[valid],
        data.values.ravel()[valid],
    )
    first, second = np.triu_indices(len(values), 1)
    lags = np.linalg.norm(points[first] - points[second], axis=1)
    counts = np.histogram(lags, edges)[0]
    assert counts.sum() < len(lags)
    assert found.n_pairs.values[1:].tolist() == counts.tolist()
    np.testing.assert_allclose(
        found[1:], np.histogram(lags, edges, weights=(values[first] - values[second]) ** 2 / 2)[0] / counts
    )


@pytest.mark.slow
@pytest.mark.parametrize("how", ["variogram", "joint", "pairs", "likelihood", "predictive", "krige"])
def test_a_model_remembers_its_barrier(how, tmp_path):
    data, path = sites(), tmp_path / "made"
    if how == "variogram":
        xv.variogram(data, barrier=BOTH).to_netcdf(path)
        xv.fit(xr.load_dataarray(path), kernels="spherical").save(path)
    elif how == "krige":
        xv.krige(data, to=GRID, model=MODEL, barrier=BOTH).to_netcdf(path)
    elif how == "predictive":
        xv.fit(data, method=how, barrier=BOTH).save(path)
    else:
        xv.fit(data, method=how, barrier=BOTH, kernels="exponential", anisotropy=how != "joint").save(path)
    model = xv.load_model(path)
    with pytest.raises(xv.XVariographyError, match="made with a barrier"):
        xv.krige(data, to=GRID, model=model)
    with pytest.warns(xv.XVariographyWarning, match="another barrier"):
        xv.krige(data, to=GRID, model=model, barrier=ISTHMUS)
    field = xv.krige(data, to=GRID, model=model, barrier=BOTH.T[::-1].astype("int8"))
    assert field.v.sel(x=18.5, y=3.5) < 2 < 3 < field.v.sel(x=21.5, y=3.5)


def test_gaps_are_filled_from_their_own_side_and_lazily():
    truth = (np.cos(GRID.y / 5) + 5 * (GRID.x > 20)).where(~PENINSULA).rename("v")
    data = truth.where((abs(GRID.x - 18) > 2) | (abs(GRID.y - 5) > 3))
    eager = xv.interpolate_na(data, model=MODEL, barrier=PENINSULA)
    assert abs(eager.v - truth).max() < 0.2 < 1.5 < abs(xv.interpolate_na(data, model=MODEL).v - truth).max()
    assert eager.v.isnull().equals(truth.isnull())
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        lazy = xv.interpolate_na(data.chunk(x=15), model=MODEL, barrier=PENINSULA)
    xr.testing.assert_allclose(lazy.compute(), eager)


def test_observations_on_land_are_moved_or_left_out_with_a_count():
    land = (abs(GRID.x - 20) < 6) & (GRID.y > 0)
    data = xr.DataArray(
        [1.0, 2, 3, 9, 7, 8], {"x": ("p", [5, 14.2, 15, 20, 25.5, 30]), "y": ("p", [9.0] * 6)}, "p", "v"
    )
    with pytest.warns(xv.XVariographyWarning) as caught:
        scores = xv.cross_validate(data, model=MODEL, barrier=land)
    first, second = (str(each.message) for each in caught)
    assert first.startswith("3 values of 'v' lie on land within 2.83 of water, and are moved")
    assert second.startswith("1 values of 'v' lie on land more than 2.83 from water")
    np.testing.assert_allclose(scores.estimate[3:], [np.nan, 8, 7])


def test_values_on_land_in_a_lazy_grid_are_reported_when_they_are_read():
    data = (GRID.x + GRID.y).where(GRID.x != 3.5).rename("v").chunk(x=20)
    lazy = xv.interpolate_na(data, model=MODEL, barrier=PENINSULA)
    with pytest.warns(xv.XVariographyWarning, match="Some values of 'v' lie on land. Those within 2.83"):
        lazy.compute(scheduler="synchronous")


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"method": "pairs", "anisotropy": True}], ids=["joint", "pairs"])
def test_a_fit_to_a_grid_does_not_see_the_step_across_the_land(keywords):
    field = xv.simulate(GRID, "v", model=MODEL, conditional=False)[0].drop_vars("realization").where(~ISTHMUS)
    level, stepped = (
        xv.fit(field + step * (GRID.x > 20), barrier=ISTHMUS, kernels="exponential", **keywords)
        for step in (0, 50)
    )
    np.testing.assert_allclose(stepped.variogram(space=[1, 5]), level.variogram(space=[1, 5]), rtol=0.05)


@pytest.mark.slow
def test_polygons_and_lines_bar_the_way_however_thin():
    data = sites()
    expected = xv.krige(data, to=GRID, model=MODEL, barrier=ISTHMUS).where(~ISTHMUS)
    for shape in (
        shapely.box(19.999, -99, 20.001, 99),
        gpd.GeoSeries([shapely.LineString([(20, -99), (20, 99)])]),
    ):
        xr.testing.assert_allclose(
            xv.krige(data, to=GRID, model=MODEL, barrier=shape).v.where(~ISTHMUS), expected.v
        )
    masked = xv.krige(data, to=GRID, model=MODEL, barrier=shapely.box(19, -99, 21, 22)).v.isnull()
    assert masked.equals(PENINSULA.T.rename("v"))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["0 to 360", "projected grid", "polygons", "projected polygons"])
def test_a_barrier_on_the_date_line_in_any_form(form):
    data = sites()
    data = data.assign_coords(lon=(data.x / 10 + 358) % 360 - 180, lat=data.y / 10).drop_vars(["x", "y"])
    wall = gpd.GeoSeries([shapely.box(179.9, -9, 180, 9), shapely.box(-180, -9, -179.9, 9)], crs=4326)
    metres = xr.Dataset(coords={"y": np.arange(-5e4, 4e5, 5e3), "x": np.arange(-3e5, 3e5, 5e3) + 2.5e3})
    land = {
        "0 to 360": ISTHMUS.assign_coords(x=GRID.x / 10 + 178, y=GRID.y / 10).rename(x="lon", y="lat"),
        "projected grid": xv.assign_crs((abs(metres.x) < 6e3) & (metres.y < 1e9), "+proj=tmerc +lon_0=180"),
        "polygons": wall,
        "projected polygons": wall.to_crs(3832),
    }[form]
    model, to = xv.Sum({"space": xv.Exponential(1, 150)}), {"lat": [1.0], "lon": [179.8]}
    field = xv.krige(data, to=to, model=model, barrier=land)
    assert field.v.item() == pytest.approx(
        xv.krige(data[data.lon > 0], to=to, model=model).v.item(), abs=1e-3
    )


@pytest.mark.parametrize("neighbors", [40, "all"])
def test_cokriging_keeps_separate_basins_apart(neighbors):
    data, other = sites(40), (2 * sites(60, seed=1)).rename("w")
    parts = [(xv.Sum({"space": xv.Spherical(1, 25) + xv.Exponential(1, 4)}), [[1, 1.5], [1.5, 4]])]
    keywords = {"model": xv.Coregionalized(["v", "w"], parts), "neighbors": neighbors}
    to = GRID.isel(x=slice(0, 19, 3), y=slice(0, 30, 6))
    field = xv.krige(data, to=to, secondary=other, barrier=ISTHMUS, **keywords)
    xr.testing.assert_allclose(
        field, xv.krige(data[data.x < 20], to=to, secondary=other[other.x < 20], **keywords)
    )


@pytest.mark.slow
def test_models_of_several_variables_are_fitted_round_the_land():
    data = sites().to_dataset()
    data["w"] = 2 * data.v + np.random.default_rng(0).normal(0, 0.1, 90)
    model = xv.fit(data, ["v", "w"], barrier=BOTH, kernels="spherical")
    with pytest.raises(xv.XVariographyError, match="made with a barrier"):
        xv.krige(data, "v", to=GRID, model=model)
    data["v"][::2] = np.nan
    for keywords in ({"model": model}, {"secondary": "w"}):
        field = xv.krige(data, "v", to={"x": [18.5, 21.5], "y": [3.0]}, barrier=BOTH, **keywords)
        np.testing.assert_allclose(field.v[0], np.sin([4.6, 5.4]) + np.cos(0.6) + [0, 5], atol=0.8)


@pytest.mark.slow
def test_windows_and_cycles_take_a_barrier():
    data = sites(120, steps=12)
    model = xv.Product({"space": xv.Exponential(1, 12), "time": TIME}, nugget=0.05)
    for keywords in ({"window": {"space": 15}}, {"detrend": True}):
        field = xv.krige(data, to={"x": [18.5, 21.5], "y": [3.0]}, model=model, barrier=BOTH, **keywords)
        np.testing.assert_allclose(
            field.v.mean("time")[0], np.sin([4.6, 5.4]) + np.cos(0.6) + [0, 5], atol=0.7
        )


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        (np.zeros((3, 3), bool), "needs its coordinates"),
        (ISTHMUS * 2.5, "true or false in each cell, but holds 2.5"),
        (ISTHMUS.where(ISTHMUS), "holds nan"),
        (~ISTHMUS, "must be true on land: for a mask of the sea"),
        (ISTHMUS | True, "no water"),
        (xr.concat([ISTHMUS, PENINSULA], "depth"), "changes along 'depth'"),
        (ISTHMUS.assign_coords(x=GRID.x + 500), "None of the values of 'v' lies on the barrier's grid"),
        (ISTHMUS.rename(x="lon", y="lat"), "placed by x, y, but the barrier by lon, lat"),
        (ISTHMUS.isel(y=0), "at least 2 × 2"),
        (shapely.Point(1, 1), "holds points"),
        ("land", "no variable 'land'"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_a_wrong_barrier_is_explained(barrier, message):
    with pytest.raises(xv.XVariographyError, match=message):
        xv.krige(sites(), to=GRID, model=MODEL, barrier=barrier)


def test_directions_are_refused():
    with pytest.raises(xv.XVariographyError, match="no one direction"):
        xv.variogram(sites(), direction=0, barrier=BOTH)
    with pytest.raises(xv.XVariographyError, match="no one direction"):
        xv.fit(sites(), rotate=30, barrier=BOTH)
