"""Two Dask workers, on the loopback address and in network namespaces, against the local run."""

from importlib.util import find_spec

import click

from benchmarks import cases, workers
from benchmarks.bench import Bench
from benchmarks.namespaces import Unavailable
from benchmarks.table import Row, Table, compared

CLUSTERS = {
    "two workers": workers.on_loopback,
    "two workers in two network namespaces": workers.in_namespaces,
}


def run(bench: Bench) -> Table:
    if find_spec("distributed") is None:
        raise click.ClickException("This benchmark needs Dask: pip install '.[cluster]'")
    case = cases.TINY if bench.quick else cases.FIELD
    note = f"{case}. Each worker has one thread. Memory is that of the main process alone."
    results = {"local": bench.run(case)}
    for name, start in CLUSTERS.items():
        try:
            with start(bench.work) as cluster:
                flag = f"--scheduler={cluster.address}"
                results[name] = bench.run_afresh(case, flag, prefix=cluster.prefix)
        except Unavailable as error:
            note += f' The row "{name}" is left out: {error.message}.'
    rows: list[Row] = [
        {"method": name, **compared(result, results["local"])} for name, result in results.items()
    ]
    return Table("Dask", note, rows)
