"""What each estimator contributes: the default, and the same with each left out in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from benchmarks import cases, real
from benchmarks.bench import Bench, Result
from benchmarks.table import Row, Table

CASES = {"small": cases.SMALL, "field": replace(cases.FIELD, n=5000, box=64, snr=1 / 10)}


def run(bench: Bench) -> Table:
    chosen = {"small": cases.TINY} if bench.quick else CASES
    runs: dict[str, Callable[..., Result]] = {
        name: partial(bench.run_afresh, case) for name, case in chosen.items()
    }
    for name in [] if bench.quick else real.present():
        runs[name] = partial(bench.run_real, *real.files(name))
    rows: list[Row] = [
        {
            "case": name,
            "snr_db": one().snr_db,
            "without_volume_db": one("--no-volume").snr_db,
            "without_graph_db": one("--no-manifold", without="graph").snr_db,
            "without_landmarks_db": one("--landmarks=0").snr_db,
            "without_wiener_db": one(without="Wiener").snr_db,
            "wiener_alone_db": one("--no-volume", "--method=wiener").snr_db,
        }
        for name, one in runs.items()
    ]
    note = " ".join(f"`{name}`: {case}." for name, case in chosen.items())
    return Table("What each estimator contributes", note, rows)
