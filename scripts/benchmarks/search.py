"""The fast search for neighbours against the exact one."""

from benchmarks import cases
from benchmarks.bench import Bench
from benchmarks.table import Row, Table, compared


def run(bench: Bench) -> Table:
    case = cases.TINY if bench.quick else cases.PAPER
    results = {way: bench.run(case, "--no-volume", f"--search={way}") for way in ("exact", "fast")}
    rows: list[Row] = [
        {"method": name, **compared(result, results["exact"])} for name, result in results.items()
    ]
    return Table("Neighbour search", f"{case}.", rows)
