"""Against `dask scheduler` and `dask worker` as separate processes on loopback."""

import subprocess
import sys
import warnings
from contextlib import ExitStack, contextmanager

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import xvariography as xv
from tests.cli.support import MODEL, cube, error_of, run, start
from tests.kriging.test_tiles import ON_GLOBE, globe, tiled
from xvariography.io.write.staging import Staging

pytestmark = pytest.mark.slow

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
FILL = "fill in.nc --var heat --model model.json --chunks time=2 -o out.nc"


@contextmanager
def dask_process(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", "scheduler.json"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, []
        stack.enter_context(dask_process(folder, "scheduler", "--port", "0"))
        self.add_workers()
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=120) as client:
            self.address = client.scheduler.address

    def add_workers(self):
        while sum(worker.poll() is None for worker in self.workers) < 2:
            arguments = ("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
            self.workers.append(self.stack.enter_context(dask_process(self.folder, *arguments)))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@contextmanager
def connected(cluster):
    cluster.add_workers()
    with Client(cluster.address) as client, warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.fixture
def expected(tmp_path, monkeypatch):
    """The field that FILL should give, as computed on threads. Its input is read lazily."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("xvariography.cli.inputs._MOST_IN_MEMORY", 0)
    monkeypatch.setattr("xvariography.cli.inputs._BLOCK_CELLS", 2_000)
    data = cube(steps=40)
    data.to_netcdf("in.nc")
    MODEL.save("model.json")
    return xv.interpolate_na(data, "heat", model=MODEL)


def test_the_commands_give_the_same_as_on_threads(cluster, expected):
    with connected(cluster) as client:
        before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        assert run(f"{FILL} --scheduler {cluster.address} --workers 2").stderr == ""
        after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert all(after[worker] > before[worker] for worker in before)
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, rtol=1e-12)
    run(f"variogram in.nc --var heat -o vg.nc --scheduler {cluster.address}")
    xr.testing.assert_allclose(xr.load_dataarray("vg.nc"), xv.variogram(xr.load_dataset("in.nc"), "heat"))


def test_workers_that_cannot_read_the_input_are_sent_it(cluster, expected, monkeypatch):
    monkeypatch.setattr("xvariography.cli.inputs.visible_to_workers", lambda *_: False)
    assert "loaded here whole" in run(f"{FILL} --scheduler {cluster.address}").stderr
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, rtol=1e-12)


def test_a_large_source_in_memory_stays_out_of_the_graph(cluster, tmp_path):
    data = cube(steps=400, side=80, gaps=2e-4)[["heat"]]  # 20 MB
    to = {"x": [3.5, 40.5], "y": [7.5]}
    kriged, filled = xv.krige(data, to=to, model=MODEL), xv.interpolate_na(data, model=MODEL)
    with connected(cluster) as client:
        lazy = xv.krige(data, to=to, model=MODEL, chunks={"time": 200})
        xr.testing.assert_allclose(lazy.compute(), kriged)
        redoable = client.run_on_scheduler(
            lambda dask_scheduler: [task.run_spec is not None for task in dask_scheduler.tasks.values()]
        )
        assert set(redoable) == {True}  # or the loss of a worker could end the job
        xr.testing.assert_allclose(xv.interpolate_na(data, model=MODEL, chunks="auto").compute(), filled)
        xv.write(xv.interpolate_na(data, model=MODEL, chunks="auto"), tmp_path / "out.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc"), filled)


def test_a_worker_may_be_killed_mid_run(cluster, expected, monkeypatch):
    victim, save = cluster.workers[-1], Staging.save

    def save_and_kill(stage, number, blocks):
        save(stage, number, blocks)
        if len(stage.finished()) == 4:
            victim.kill()

    monkeypatch.setattr(Staging, "save", save_and_kill)
    monkeypatch.setattr("xvariography.engine.graph.builder._MOST_INLINE", 100)  # sent data must survive
    run(f"{FILL} --scheduler {cluster.address} --workers 2")
    assert victim.wait(timeout=10) != 0
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, rtol=1e-12)


def test_workers_write_zarr_themselves_and_one_may_be_killed(cluster, expected, monkeypatch):
    cluster.add_workers()
    victim, save, sizes = cluster.workers[-1], Staging.save, []

    def save_and_kill(stage, number, blocks):
        save(stage, number, blocks)
        sizes.append(sum(block.size for block in blocks))
        if len(sizes) == 4:
            victim.kill()

    monkeypatch.setattr(Staging, "save", save_and_kill)
    monkeypatch.setattr("xvariography.io.write.regions.flush", None)  # so this process can write no region
    run(f"{FILL.replace('out.nc', 'out.zarr')} --scheduler {cluster.address} --workers 2")
    assert sizes == [3] * 20
    xr.testing.assert_allclose(xr.load_dataset("out.zarr"), expected, rtol=1e-12)


def test_calls_within_tasks_finish_when_every_thread_has_one(cluster):
    data = cube(steps=3, side=6).heat

    def calls(values):
        return [
            xv.krige(values.compute(), to="0.2", model=MODEL).heat,
            xv.simulate(values.compute(), model=MODEL, conditional=False),
            xv.variogram(values),
        ]

    def task(shift):
        return calls((data + shift).chunk(time=2))

    expected = [task(shift) for shift in range(2)]
    with connected(cluster) as client:
        found = [future.result(60) for future in client.compute([dask.delayed(task)(n) for n in range(2)])]
    for own, others in zip(found, expected, strict=True):
        for pair in zip(own, others, strict=True):
            xr.testing.assert_allclose(*pair)


def test_writes_within_tasks_finish_though_they_share_a_worker(cluster, tmp_path):
    data = xr.DataArray(np.arange(8.0), {"x": np.arange(8.0)}, name="v")
    paths = [tmp_path / name for name in ("a.nc", "b.nc", "c.nc", "d.zarr", "e.csv")]
    with connected(cluster) as client:
        worker = min(client.nthreads())
        with dask.annotate(workers=[worker]):
            writes = [dask.delayed(lambda path: xv.write(data.chunk(4), path))(path) for path in paths]
        for future in client.compute(writes, optimize_graph=False):
            future.result(60)
    for path in paths:
        np.testing.assert_array_equal(xv.open_data(path).v, data)


def test_equal_calls_give_each_key_the_same_dependencies(cluster, monkeypatch):
    monkeypatch.setattr("xvariography.engine.graph.builder._MOST_INLINE", 10)

    def graph(order):
        data = cube(steps=3, side=6).heat
        data = data.copy(data=np.array(data, order=order))
        return xv.krige(data, to="2", model=MODEL, chunks=2).heat.data.dask

    with connected(cluster):
        first, *others = ({key: task.dependencies for key, task in graph(order).items()} for order in "CCF")
    assert others == [first, first]


def test_tiles_give_the_same_as_on_threads(cluster):
    data, model = globe(), tiled(ON_GLOBE)
    expected = xv.interpolate_na(data, model=model)
    with connected(cluster):
        xr.testing.assert_allclose(xv.interpolate_na(data, model=model), expected, rtol=1e-12)


def test_local_workers_start_and_stop_without_a_word(expected):
    process = start(f"{FILL} --workers 1")
    assert process.communicate() == ("Wrote out.nc\n", "")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, rtol=1e-12)


def test_a_malformed_address_gets_one_line(expected):
    assert "Cannot reach a dask scheduler" in error_of(f"{FILL} --scheduler tcp://127.0.0.1:port")


def test_a_graph_of_ten_thousand_chunks_has_a_few_tasks_for_each():
    coords = {"time": np.arange(2500.0), "y": np.arange(200.0), "x": np.arange(200.0)}
    source = xr.DataArray(da.zeros((2500, 200, 200), chunks=(25, 20, 20)), coords, name="v")
    field = xv.krige(source, to=source, model=MODEL, radius={"space": 5}).v.data
    assert field.npartitions == 10_000
    assert len(field.dask) < 10 * field.npartitions


def test_a_few_targets_do_not_draw_a_vast_source_into_one_task(monkeypatch):
    data, to = cube(steps=400)[["heat"]], {"x": [3.5], "y": [7.5]}
    whole = xv.krige(data, to=to, model=MODEL, chunks="auto")
    monkeypatch.setattr("xvariography.engine.graph.chunking._MOST_IN_REACH", data.heat.size // 4)
    cut = xv.krige(data, to=to, model=MODEL, chunks="auto")
    assert (whole.chunksizes["time"], cut.chunksizes["time"]) == ((400,), (50,) * 8)
    xr.testing.assert_allclose(cut, whole, rtol=1e-12)


def test_dask_names_are_the_same_in_every_process(expected):
    code = (
        "import xvariography as xv; data = xv.open_data('in.nc', chunks={'time': 7});"
        "model = xv.load_model('model.json');"
        "field = xv.interpolate_na(data, 'heat', model=model, filter_nugget=True, drift=1, error=0.1);"
        "print(field.heat.data.name)"
    )
    name = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    data = xv.open_data("in.nc", chunks={"time": 7})
    field = xv.interpolate_na(data, "heat", model=MODEL, filter_nugget=True, drift=1, error=0.1)
    assert field.heat.data.name == name


def test_variogram_fit_and_fill_in_windows_give_one_answer_for_any_chunks(cluster, expected):
    data, remote = xr.load_dataset("in.nc").heat, f"--scheduler {cluster.address}"
    run(f"variogram in.nc --var heat -o vg.nc {remote}")
    run("fit vg.nc -o model.json")
    field = xv.interpolate_na(data, model=xv.fit(xv.variogram(data)), window={"time": 20})
    fill = f"fill in.nc --var heat --model model.json --window time=20 -o out.nc {remote}"
    for chunks in ("time=7", "x=5"):
        assert run(f"{fill} --chunks {chunks}").stderr == ""
        xr.testing.assert_allclose(xr.load_dataset("out.nc"), field, rtol=1e-4, atol=1e-5)


def test_a_command_warns_of_an_overconfident_model(cluster, expected):
    xv.fit(xr.load_dataset("in.nc").heat / 5, interactions=False).save("model.json")
    assert "standard errors are too small" in run(f"{FILL} --scheduler {cluster.address}").stderr
