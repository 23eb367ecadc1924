import matplotlib.pyplot as plt
import numpy as np
import pytest

import xvariography as xv

GRID = {"x": np.linspace(0, 200, 6), "y": np.linspace(0, 200, 6)}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_the_plots_show_the_model_with_units(small, network):
    before, after = network.plot_semivariances().axes
    short, long = (ax.collections[0].get_offsets()[:, 0] for ax in (before, after))
    assert (len(short), after.get_xlabel()) == (66, "distance [km]")
    assert (long > short).all()
    latent = network.plot_latent().axes[0]
    assert (latent.get_xlabel(), latent.get_ylabel()) == ("x [km]", "y [km]")
    np.testing.assert_array_equal(np.sort(latent.collections[0].get_array()), np.sort(network.latent[:, 0]))
    stars, sites = network.plot_sites(GRID, n=2).axes[0].collections[-1], network.suggest_sites(GRID, n=2)
    np.testing.assert_array_equal(stars.get_offsets(), np.column_stack([sites.x, sites.y]))


@pytest.mark.slow
def test_names_and_units_stay_text(small):
    odd = r"$\no$"
    network = xv.fit_hierarchical(small.ozone.assign_attrs(units=odd).rename(odd), expansion=False)
    for figure in (network.plot_semivariances(), network.plot_sites(GRID)):
        figure.canvas.draw()
    assert odd in figure.axes[0].get_title()
    with pytest.raises(xv.XVariographyError, match="no latent coordinate"):
        network.plot_latent()


def test_a_grid_of_candidates_is_drawn_as_cells_and_points_as_dots(network):
    cells = network.plot_sites(GRID).axes[0].collections[0].get_array()
    site = network.suggest_sites(GRID).squeeze()
    row, column = np.searchsorted(GRID["y"], site.y), np.searchsorted(GRID["x"], site.x)
    assert cells.shape == (6, 6)
    assert cells[row, column] == cells.max() == pytest.approx(float(site.standard_error))
    points = {name: ("plot", values) for name, values in GRID.items()}
    assert network.plot_sites(points).axes[0].collections[0].get_array().shape == (6,)
