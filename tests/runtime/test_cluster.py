"""A real scheduler and real worker processes, on the loopback address."""

import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import time

import h5py
import mrcfile
import numpy as np
import pytest
from distributed import Client

from smhdenoise.errors import InputError
from smhdenoise.estimators.volume import refinement
from smhdenoise.observations.recorded import Recorded
from smhdenoise.pipeline.spca import plan
from smhdenoise.runtime import Runtime, cluster
from smhdenoise.runtime.disk import DiskArray

SCHEDULER = """
import asyncio, sys
from distributed import Scheduler

async def main():
    async with Scheduler(
        host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0",
        scheduler_file=sys.argv[1],
    ) as scheduler:
        await scheduler.finished()

asyncio.run(main())
"""
WORKER = """
import asyncio, sys
from distributed import Worker

async def main():
    async with Worker(
        sys.argv[1], host="127.0.0.1", nthreads=1, dashboard=False, dashboard_address="127.0.0.1:0"
    ) as worker:
        await worker.finished()

asyncio.run(main())
"""


class Processes:
    def __init__(self, directory):
        self.directory, self.started = directory, []
        self.file = str(directory / "scheduler.json")
        self.scheduler = self.start(SCHEDULER, self.file)
        for _ in range(1200):
            try:
                self.address = json.loads((directory / "scheduler.json").read_text())["address"]
                return
            except (OSError, ValueError):
                time.sleep(0.05)
        self.stop()
        pytest.fail("the scheduler did not start")

    def start(self, code, argument):
        with (self.directory / "log").open("a") as log:
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.directory)}
            command = [sys.executable, "-c", code, argument]
            process = subprocess.Popen(command, stderr=log, cwd=self.directory, env=environment)
        self.started.append(process)
        return process

    def have_workers(self, count):
        for _ in range(count + 1 - sum(process.poll() is None for process in self.started)):
            self.start(WORKER, self.address)
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)

    def stop(self):
        for process in self.started:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("cluster"))
    yield processes
    processes.stop()


@pytest.fixture
def two_workers(processes):
    processes.have_workers(2)
    return processes


def test_blocks_run_in_order_on_all_workers(two_workers):
    def work(shared, item):
        from threadpoolctl import threadpool_info

        threads = {library["num_threads"] for library in threadpool_info()}
        return shared[item[1]], os.getpid(), threads

    with Runtime(scheduler=two_workers.file) as runtime:
        items = (("row", row) for row in range(12))
        values, pids, threads = zip(*runtime.map(work, items, np.arange(12) ** 2), strict=True)
        assert set(runtime.local_map(lambda *_: os.getpid(), range(3), None)) == {os.getpid()}
    assert values == tuple(row**2 for row in range(12))
    assert len(set(pids) - {os.getpid()}) == 2
    assert set().union(*threads) <= {1}


def test_only_the_work_itself_leaves_this_process(two_workers):
    here = os.getpid()
    with Runtime(scheduler=two_workers.file) as runtime:
        hooks = {"load": lambda k: [k, os.getpid()], "keep": lambda k, v: [k, *v, os.getpid()]}
        found = list(runtime.map(lambda _, v: [*v, os.getpid() != here], range(9), None, **hooks))
        assert set(runtime.nearby().map(lambda *_: os.getpid(), range(3), None)) == {here}
    assert found == [[k, k, here, True, here] for k in range(9)]


def test_workers_read_the_spectra_themselves_if_they_see_the_file(two_workers, tmp_path):
    path, spectra = tmp_path / "stage.h5", np.arange(6000, dtype=np.float16).reshape(100, 60)
    with h5py.File(path, "w") as file:
        file["spectra"] = spectra
    with Runtime(scheduler=two_workers.file) as runtime, h5py.File(path) as file:
        assert runtime.shares(path) and not runtime.shares(tmp_path / "absent.h5")
        for shared in (True, False):
            some = Recorded(DiskArray(file["spectra"]), None, shared=shared).take(np.arange(99), 4)
            assert (len(pickle.dumps(some)) < 3000) == shared
            [read] = runtime.map(lambda _, one: one.read(), [some], None)
            np.testing.assert_array_equal(read, spectra[:99, :50])


def test_a_volume_that_is_refined_on_the_workers_has_the_same_bits(
    two_workers, cli, volume_star, volume_flags, volume_run, tmp_path, monkeypatch
):
    monkeypatch.setattr(refinement, "WORTH_SENDING", 0)
    cli("run", volume_star, "-o", tmp_path, "--scheduler", two_workers.file, *volume_flags)
    for name in (".mrcs", "_volume.mrc", "_mode1.mrc", "_poses.star"):
        local, remote = (folder / f"denoised{name}" for folder in (volume_run, tmp_path))
        assert remote.read_bytes() == local.read_bytes(), name


def test_a_large_set_with_fine_detail_has_the_same_bits_too(
    two_workers, cli, volume_star, tmp_path, monkeypatch
):
    monkeypatch.setattr(refinement, "WORTH_SENDING", 0)
    monkeypatch.setattr(plan, "MOST_DETAIL", 2.0)
    monkeypatch.setattr(plan, "VOLUME_DETAIL", 2.5)
    command = ["run", volume_star, "--graph-size", 300, "--modes", 0, "--no-report", "-o"]
    cli(*command, tmp_path / "local")
    said = cli(*command, tmp_path / "remote", "--scheduler", two_workers.file).stderr
    assert "Extending" in said and "Sharpening" in said
    for name in ("denoised.mrcs", "denoised_poses.star"):
        assert (tmp_path / "remote" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


def test_a_model_that_is_applied_on_the_workers_gives_the_same_bits(
    two_workers, cli, volume_star, volume_run, tmp_path
):
    command = ["apply", volume_run / "model.h5", volume_star, "--subset", "1-100", "-o"]
    cli(*command, tmp_path / "local")
    cli(*command, tmp_path / "remote", "--scheduler", two_workers.file)
    for name in ("denoised.mrcs", "denoised_poses.star"):
        assert (tmp_path / "remote" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


@pytest.mark.parametrize("kind", [InputError, OSError, TimeoutError])
def test_an_error_on_a_worker_arrives_as_itself(two_workers, kind):
    def fail(kind, _):
        raise kind("bad block")

    with Runtime(scheduler=two_workers.address) as runtime, pytest.raises(kind, match="bad block"):
        list(runtime.map(fail, range(3), kind))


def test_a_run_on_the_cluster_equals_the_local_one(
    two_workers, cli, tiny_star, tiny_flags, tiny_run, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # the workers are in another directory
    star = os.path.relpath(tiny_star)
    cli("run", star, "-o", "out", "--scheduler", two_workers.file, *tiny_flags)
    local = mrcfile.read(tiny_run / "denoised.mrcs")
    np.testing.assert_allclose(mrcfile.read("out/denoised.mrcs"), local, atol=1e-4)


def test_workers_of_another_version_are_refused(two_workers, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(InputError, match="same environment"), Runtime(scheduler=two_workers.file):
        pass


def test_killing_the_only_holder_of_the_shared_data_loses_nothing(two_workers):
    def work(shared, item):
        return shared + item, os.getpid()

    with Runtime(scheduler=two_workers.file) as runtime:
        results = runtime.map(work, range(20), 100)
        values = [next(results)[0] for _ in range(5)]
        for worker in two_workers.started[1:]:  # all of them, so that no copy is left
            worker.send_signal(signal.SIGKILL)
            worker.wait()
        two_workers.start(WORKER, two_workers.address)
        values += [value for value, _ in results]
    assert values == list(range(100, 120))


def test_killing_one_of_two_workers_loses_nothing(two_workers):
    with Runtime(scheduler=two_workers.file) as runtime:
        results = runtime.map(max, range(30), 0)
        values = [next(results) for _ in range(5)]
        two_workers.started[-1].kill()
        two_workers.started[-1].wait()
        assert [*values, *results] == list(range(30))


def test_workers_that_are_lost_again_and_again_are_not_blamed_on_memory(two_workers):
    def preempt(_, __):
        os.kill(os.getpid(), signal.SIGKILL)

    two_workers.have_workers(5)
    with pytest.raises(InputError, match="4 Dask workers were lost") as error:  # noqa: SIM117
        with Runtime(scheduler=two_workers.file) as runtime:
            list(runtime.map(preempt, [0], None))
    assert "pre-empted" in str(error.value) and "memory" not in str(error.value)


def test_the_blocks_of_a_paused_worker_run_elsewhere_and_no_run_waits_for_ever(
    tmp_path, monkeypatch
):
    """Dask pauses a worker that is short of memory. Without a nanny it may never go on."""

    def work(pausing, item):
        from distributed import get_worker
        from distributed.core import Status

        if item in pausing:
            worker = get_worker()
            worker.memory_manager.memory_pause_fraction = False  # or it would soon go on
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
            time.sleep(0.1)
        return item

    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.3)
    own = Processes(tmp_path)
    try:
        own.have_workers(2)
        with Runtime(scheduler=own.file) as runtime:
            assert list(runtime.map(work, range(40), [0])) == list(range(40))
            with pytest.raises(InputError, match="paused for lack of memory"):
                list(runtime.map(work, range(40), [0]))
    finally:
        own.stop()


def test_no_workers_and_then_no_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    own = Processes(tmp_path)
    try:
        with pytest.raises(InputError, match="no workers"), Runtime(scheduler=own.file):
            pass
        own.have_workers(1)
        with Runtime(scheduler=own.file) as runtime:
            results = runtime.map(max, range(100), 0)
            next(results)
            own.scheduler.kill()
            with pytest.raises(InputError, match="Lost the Dask scheduler"):
                list(results)
    finally:
        own.stop()


def test_an_unreachable_scheduler(monkeypatch, tmp_path):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"Cannot reach.*{address}"),
            Runtime(scheduler=address),
        ):
            pass
    with pytest.raises(InputError, match="scheduler file"), Runtime(scheduler=f"{tmp_path}/none"):
        pass


def test_without_dask_the_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), Runtime(scheduler=f"{tmp_path}/none"):
        pass
