import io
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from smhdenoise.errors import InputError
from smhdenoise.runtime import Runtime, progress, resources


def test_results_keep_their_order_when_a_later_item_ends_first():
    second_done = threading.Event()

    def work(offset, item):
        if item == 0:
            assert second_done.wait(30)
        second_done.set()
        return offset + item

    with Runtime(jobs=2) as runtime:
        assert list(runtime.map(work, range(9), 100)) == list(range(100, 109))


@pytest.mark.parametrize("jobs", [1, 3])
def test_items_are_loaded_before_the_work_and_kept_after_it(jobs):
    with Runtime(jobs=jobs) as runtime:
        results = runtime.map(pow, range(5), 2, load=lambda k: k + 1, keep=lambda *both: both)
        assert list(results) == [(k, 2 ** (k + 1)) for k in range(5)]


def test_work_goes_on_meanwhile_and_is_over_when_its_context_ends():
    started, mapped, ended = threading.Event(), threading.Event(), []

    def aside():
        started.set()
        ended.append(mapped.wait(30))
        raise InputError("bad table")

    with Runtime(jobs=2) as runtime:
        with runtime.meanwhile(aside) as result:
            assert started.wait(30)
            assert runtime.each(abs, [-1, -2, -3]) == [1, 2, 3]
            mapped.set()
        assert ended == [True]
        with pytest.raises(InputError, match="bad table"):
            result()


@pytest.mark.parametrize("jobs", [1, 3])
def test_items_are_drawn_on_the_calling_thread_and_only_a_little_ahead(jobs):
    drawn = []

    def items():
        for item in range(50):
            drawn.append(threading.get_ident())
            yield item

    with Runtime(jobs=jobs) as runtime:
        for item in runtime.map(max, items(), 0):
            assert len(drawn) <= item + 2 * jobs
    assert drawn == [threading.get_ident()] * 50


def test_a_nested_map_runs_inline():
    def outer(runtime, _):
        inner = runtime.map(lambda *_: threading.get_ident(), range(5), None)
        return set(inner) == {threading.get_ident()}

    with Runtime(jobs=2) as runtime:
        assert list(runtime.local_map(outer, range(6), runtime)) == [True] * 6


def test_an_error_ends_the_map_and_leaves_no_task_running():
    started, ended = [], []

    def work(_, item):
        if item == 2:
            raise InputError("bad block")
        started.append(item)
        threading.Event().wait(0.02)
        ended.append(item)

    with Runtime(jobs=2) as runtime:
        with pytest.raises(InputError, match="bad block"):
            list(runtime.map(work, range(1000), None))
        assert sorted(started) == sorted(ended) and len(started) < 10


def test_blas_has_one_thread_inside_the_context_only():
    import scipy.linalg  # noqa: F401

    def counts(*_):
        return {library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2):
        before = counts()
        with Runtime(jobs=2) as runtime:
            assert counts() <= {1}
            assert all(found <= {1} for found in runtime.map(counts, range(3), None))
        assert counts() == before


def test_a_log_gets_a_few_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    with Runtime(quiet=False) as runtime:
        list(runtime.map(max, range(1000), 0))
        assert capsys.readouterr().err == ""
        list(runtime.map(max, range(1000), 0, "Counting"))
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err
    assert len(err.splitlines()) == 11 and err.endswith("Counting: 100%\n")


def test_a_terminal_gets_a_bar(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    with Runtime(quiet=False) as runtime:
        assert list(runtime.map(max, range(3), 0, "Counting")) == [0, 1, 2]
    assert "\rCounting:   0%" in sys.stderr.getvalue()


def test_quiet_leaves_each_warning_once(capsys):
    with Runtime(quiet=True) as runtime:
        list(runtime.map(max, range(3), 0, "Counting"))
        runtime.note("note")
        runtime.warn("Careful.")
        runtime.warn("Careful.")
    assert capsys.readouterr().err == "Warning: Careful.\n"
    assert runtime.warnings == ["Careful."]


def test_a_need_over_the_budget_names_the_amount():
    runtime = Runtime(memory=2**30)
    runtime.require(2**30, "the graph")
    with pytest.raises(InputError, match=r"The graph needs about 2\.5G.*1G.*, or use fewer\.$"):
        runtime.require(5 * 2**29, "the graph", "Use fewer.")


@pytest.mark.parametrize(("size", "driver"), [(2**24, "core"), (2**24 + 1, "sec2")])
def test_scratch_has_no_name_on_disk(tmp_path, size, driver):
    with Runtime(memory=2**26) as runtime:
        runtime.scratch_dir = tmp_path
        with runtime.scratch(size) as group, runtime.scratch(size) as other:
            group["x"] = np.arange(5)
            assert group.file.driver == driver and list(group["x"]) == [0, 1, 2, 3, 4]
            assert len(other) == 0 and list(tmp_path.iterdir()) == []


def test_scratch_larger_than_the_disk_is_refused():
    with pytest.raises(InputError, match="disk space"), Runtime().scratch(2**60):
        pass


V2 = {"self": "0::/job/step", "job/step/cpu.max": "max 100000", "job/step/memory.max": "max"}


@pytest.mark.parametrize(
    ("files", "variables", "jobs", "mebibytes"),
    [
        (V2 | {"job/cpu.max": "250000 100000", "job/memory.max": str(2**29)}, {}, 3, 512),
        (
            {
                "self": "4:memory:/job\n2:cpu,cpuacct:/job",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "500000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": str(2**28),
            },
            {},
            5,
            256,
        ),
        (V2, {"SLURM_CPUS_PER_TASK": "4", "SLURM_MEM_PER_CPU": "100"}, 4, 400),
        ({}, {"SLURM_CPUS_ON_NODE": "99", "SLURM_MEM_PER_NODE": "300"}, 16, 300),
        ({}, {"SLURM_MEM_PER_GPU": "200", "SLURM_GPUS_ON_NODE": "2", "SLURM_GPUS": "8"}, 16, 400),
        ({}, {"SLURM_MEM_PER_GPU": "200"}, 16, 200),
        (V2 | {"memory.max": str(2**29)}, {"SLURM_MEM_PER_NODE": "0"}, 16, 512),
    ],
)
def test_defaults_follow_the_allocation(tmp_path, monkeypatch, files, variables, jobs, mebibytes):
    for name, text in files.items():
        Path(tmp_path, name).parent.mkdir(parents=True, exist_ok=True)
        Path(tmp_path, name).write_text(text + "\n")
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os, "environ", variables)
    runtime = Runtime()
    assert (runtime.jobs, runtime.memory) == (jobs, int(0.8 * mebibytes * 2**20))
