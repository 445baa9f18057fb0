"""The images of a large set that are not in its sample, which alone has a graph so far.

Beside a volume the graph adds little, so they are joined to a few nodes, as further picks are. Each
is then filtered by itself. Only where no volume serves do they get graphs of their own.
"""

import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.filter.handing_on import SingleFilter, nodes_of
from smhdenoise.pipeline.filter.methods.base import FilterFit, Method
from smhdenoise.pipeline.harmonics.stage import deferred_graphs
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


def filter_by_nodes(
    source: StoredSet, out: StoredSet, settings: Settings, runtime: Runtime
) -> None:
    """out : has the filter's weights, and its result for the members of the graph."""
    single = SingleFilter.of(out, nodes_of(source, out, settings, runtime))
    noisy, estimates, target = source.coefficients, source.estimates.values(), out.coefficients
    outside = ~np.isin(np.arange(len(source)), source.graphs[0].members)

    def load(rows: slice) -> tuple[Array, list[Array]]:
        own = outside[rows]
        return noisy.read(rows)[own], [stored.read(rows)[own] for stored in estimates]

    def keep(rows: slice, found: Array) -> None:
        block = target.read(rows)
        block[outside[rows]] = found
        target.write(rows, block)

    parts = [rows for rows in row_blocks(len(source), len(single.m)) if outside[rows].any()]
    list(runtime.map(_filter, parts, single, "Extending", load=load, keep=keep))


def _filter(single: SingleFilter, task: tuple[Array, list[Array]]) -> Array:
    return single(*task)


def filter_by_graphs(method: Method, fit: FilterFit, out: StoredSet) -> None:
    source, settings, runtime = method.source, method.settings, method.runtime
    with runtime.scratch(len(source) * memory.STORED_BYTES_PER_MEMBER) as group:
        graphs = deferred_graphs(source, Store(group).create_set(0), settings, runtime)
        method.apply(fit, out.coefficients, graphs)
