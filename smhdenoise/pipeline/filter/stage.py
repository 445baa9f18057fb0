"""The third stage: filter the coefficients, and estimate how well that went."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import columns_by_frequency, degrees_of_freedom
from smhdenoise.filters import adaptive, risk
from smhdenoise.pipeline.filter import estimates, quality
from smhdenoise.pipeline.filter.estimates import Recipe
from smhdenoise.pipeline.harmonics import eigenpairs as truncation
from smhdenoise.pipeline.harmonics import tuning
from smhdenoise.pipeline.harmonics.weights import StoredGraph
from smhdenoise.pipeline.store import Coefficients, SteerablePCA, carry_over, numbered, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: What the stage replaces or uses up.
SPENT = ("coefficients", "landmark", "probe", "graphs", "presence")
#: The mean and the components come from the same n images, which fakes a gain of up to this many
#: noise variances for each dimension, over n. Cross-validation does not see it.
CHANCE_GAIN = 7.0
#: The report shows estimates of this many eigenvalues, for each m up to this.
RITZ_COUNT, RITZ_FREQUENCIES = 8, 7


def filter_coefficients(
    source: h5py.Group, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Write the filtered coefficients, with all that `reconstruct` and the report need."""
    sets = [
        _Filter(old, settings, runtime).write(new) for old, new in carry_over(source, out, SPENT)
    ]
    return quality.summarize(sets, settings, runtime)


class _Filter:
    """The filter of one set. It is fitted on the first graph, and applied to all."""

    def __init__(self, source: h5py.Group, settings: Settings, runtime: Runtime) -> None:
        self.source, self.settings, self.runtime = source, settings, runtime
        self.model = SteerablePCA.read(source)
        self.columns = dict(columns_by_frequency(self.model.basis.m))
        self.presence = source["presence"][()]
        self.ritz: dict[int, Array] = {}
        self.baseline = settings.method in ("wiener", "spca")
        self.groups = [] if self.baseline else numbered(source["graphs"])
        #: The weights of y alone: a baseline's filter, and that of images outside the graph.
        self.alone = self.model.significant if settings.method == "spca" else self.model.wiener

    def write(self, out: h5py.Group) -> quality.Quality:
        n = len(self.presence)
        presence = self.source["fault"][()] == 0 if self.baseline else self.presence
        put(out, presence=presence.astype(np.float32))
        target = Coefficients.create(out, "coefficients", n, self.model.basis.m)
        self._shrink_all(target)
        members = np.flatnonzero(self.presence[: self.settings.graph_size] > 0.5)
        if self.groups:
            members = self.groups[0]["members"][()]
        recipe = Recipe(self.settings.method, self._cutoffs(members))
        size = 8 * len(members) * len(self.alone) * (adaptive.DEGREE + 2)
        with self.runtime.scratch_arrays(size) as empty:
            kept: dict[int, Any] = {}
            moments = self._measure(recipe, members, kept, empty)
            if moments is None:
                return quality.Quality.unknown(n)
            variance = quality.noise_variances(self.source, self.model, moments)
            optimism = np.maximum(self.model.variance - self.model.signal - 1, 0)
            moments = moments.with_noise(variance, optimism)
            weights, errors = self._choose(moments, len(members))
            cutoff = None
            if self.groups and self.settings.method == "truncate":
                cutoff = float(recipe.cutoffs[weights[:, 1:-1].sum(axis=0).argmax()])
                recipe = replace(recipe, cutoffs=np.array([cutoff]))
            for index, group in enumerate(self.groups):
                self._apply(recipe, weights, group, target, kept if index == 0 else {})
        self._describe(put(out.create_group("filter"), weights=weights), moments, weights)
        return quality.assess(self.source, self.model, moments, weights, errors, cutoff)

    def _map(self, work: Callable[..., Any], tasks: Iterable[Any], shared: Any) -> Iterator[Any]:
        return self.runtime.map(work, tasks, shared, "Filtering", len(self.columns))

    def _describe(self, group: h5py.Group, moments: risk.Moments, weights: Array) -> None:
        """Store what the report shows of the graph's spectrum and of the filter."""
        if not self.groups:
            return
        if self.settings.method == "adaptive":
            gram = moments.gram.mean(axis=0)
            roughness = -gram[:, 1, 2] / np.maximum(gram[:, 1, 1], 1e-30)
            put(
                group, roughness=roughness, response=adaptive.response(weights, quality.EIGENVALUES)
            )
        exact = {m: one["values"][()] for m, one in self.groups[0].get("harmonics", {}).items()}
        if values := exact or {str(m): ritz for m, ritz in self.ritz.items()}:
            put(group.create_group("eigenvalues"), **values).attrs["exact"] = bool(exact)

    def _shrink_all(self, target: Coefficients) -> None:
        """Give each image the estimate that needs no graph."""
        y = Coefficients(self.source["coefficients"])
        for m, columns in self.columns.items():
            for rows in blocks(len(self.presence), 2**17):
                target[m][rows] = y[m][rows] * self.alone[columns]

    def _cutoffs(self, members: Array) -> Array:
        """Those among which the estimated error is to choose."""
        settings, graphs = self.settings, self.source["graphs"]
        if settings.cutoff:
            return np.array([settings.cutoff])
        if settings.tune == "risk" or settings.method != "truncate" or not self.groups:
            return truncation.CUTOFFS
        if "likeliest_cutoff" in graphs.attrs:
            return np.array([graphs.attrs["likeliest_cutoff"]])
        rows, significant = slice(0, members.max() + 1), self.model.significant
        y = Coefficients(self.source["coefficients"]).read(rows, significant)[members]
        train = tuning.training_mask(len(y), np.random.default_rng(settings.seed))
        graph = StoredGraph(self.groups[0]).among(train)
        m = self.model.basis.m[significant]
        scores = tuning.score(graph, y[train], y[~train], m, truncation.CUTOFFS, self.runtime)
        return truncation.CUTOFFS[[np.argmax(scores)]]

    def _measure(
        self, recipe: Recipe, members: Array, kept: dict[int, Any], empty: Callable[..., Any]
    ) -> risk.Moments | None:
        """The moments of the first graph's estimates. The adaptive ones are kept for reuse."""
        graph = StoredGraph(self.groups[0]) if self.groups else None
        twin = StoredGraph(self.groups[0]["twin"]) if self.groups else None
        pair = estimates.probed(self.source, members, twin)
        if pair is None:
            return None
        tasks = map(pair, estimates.frequencies(self.source, self.model, members, graph))
        recipes = recipe.on(graph), recipe.on(twin)
        results = self._map(estimates.measure, tasks, recipes)
        parts = []
        for m, (made, moments) in zip(self.columns, results, strict=True):
            parts.append(moments)
            if graph and recipe.method == "adaptive":
                kept[m] = empty(made.shape, made.dtype)
                kept[m][...] = made
                if m <= RITZ_FREQUENCIES:
                    self.ritz[m] = adaptive.ritz_values(made[1:-1], graph.degrees, RITZ_COUNT)
        return risk.Moments.joined(parts)

    def _choose(self, moments: risk.Moments, n: int) -> tuple[Array, Array]:
        """The (d, F) weights of the estimates, and the error of each component."""
        unit = np.eye(moments.divergence.shape[2])
        if not self.groups:
            weights = self.alone[:, None] * unit[0]
        elif self.settings.method == "adaptive":
            margin = CHANCE_GAIN * degrees_of_freedom(self.model.basis.m).sum() / n
            return adaptive.fit(moments, self.model.wiener, self.model.variance, margin)
        else:
            candidates = [self.model.significant[:, None] * row for row in unit[1:-1]]
            weights = min(candidates, key=lambda candidate: moments.error(candidate).sum())
        return weights, moments.error(weights)

    def _apply(
        self,
        recipe: Recipe,
        weights: Array,
        group: h5py.Group,
        target: Coefficients,
        kept: dict[int, Any],
    ) -> None:
        """Replace the estimates of a graph's members."""
        members = group["members"][()]
        results: Iterator[Array]
        if kept:
            results = (adaptive.combine(kept[m][...], weights[c]) for m, c in self.columns.items())
        else:
            graph = StoredGraph(group)
            data = estimates.frequencies(self.source, self.model, members, graph)
            if recipe.method == "adaptive":
                tasks = ((one, weights[self.columns[one.m]]) for one in data)
                results = self._map(estimates.combined, tasks, recipe.on(graph))
            else:
                stored = partial(truncation.stored_eigenpairs, group, cutoff=recipe.cutoffs[0])
                jobs = ((one, stored(one.m)) for one in data)
                results = self._map(estimates.truncated, jobs, recipe.on(graph))
        rows = slice(members.min(), members.max() + 1)
        for m, filtered in zip(self.columns, results, strict=True):
            block = target[m][rows]
            block[members - rows.start] = filtered
            target[m][rows] = block
