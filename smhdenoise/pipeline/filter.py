"""The third stage: filter the coefficients, and estimate how well that went."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.filters import adaptive, risk
from smhdenoise.landmarks.align import probability
from smhdenoise.pipeline import estimates, quality, truncation, tuning
from smhdenoise.pipeline.estimates import Frequency, Recipe
from smhdenoise.pipeline.graphs import StoredGraph
from smhdenoise.pipeline.layout import Coefficients, Model, carry_over, numbered, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: What the stage replaces or uses up.
SPENT = ("coefficients", "landmark", "probe", "graphs")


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
        self.model = Model.read(source)
        self.columns = dict(columns_by_frequency(self.model.basis.m))
        self.odds = source["odds"][()]
        self.baseline = settings.method in ("wiener", "spca")
        self.groups = [] if self.baseline else numbered(source["graphs"])
        #: The weights of y alone: all that a baseline has, and what an image outside the graph gets.
        self.alone = self.model.significant if settings.method == "spca" else self.model.wiener

    def write(self, out: h5py.Group) -> quality.Quality:
        n = len(self.odds)
        presence = self.odds > -np.inf if self.baseline else probability(self.odds)
        put(out, presence=presence.astype(np.float32))
        target = Coefficients.create(out, "coefficients", n, self.model.basis.m)
        self._shrink_all(target)
        members = np.flatnonzero(self.odds[: self.settings.graph_size] > 0)
        if self.groups:
            members = self.groups[0]["members"][()]
        recipe = Recipe(self.settings.method, self._cutoffs(members))
        with self.runtime.scratch(
            8 * len(members) * len(self.alone) * (adaptive.DEGREE + 2)
        ) as kept:
            moments = self._measure(recipe, members, kept)
            if moments is None:
                return quality.Quality.unknown(n)
            moments = moments.with_noise(quality.noise_variances(self.source, self.model, moments))
            weights, errors = self._choose(moments)
            cutoff = None
            if self.groups and self.settings.method == "truncate":
                cutoff = float(recipe.cutoffs[weights[:, 1:-1].sum(axis=0).argmax()])
                recipe = replace(recipe, cutoffs=np.array([cutoff]))
            for index, group in enumerate(self.groups):
                self._apply(recipe, weights, group, target, kept if index == 0 else {})
        found = quality.assess(self.source, self.model, moments, weights, errors, cutoff)
        quality.write_diagnosis(
            out, self.model, moments, weights, self.groups, self.settings.method
        )
        return found

    def _shrink_all(self, target: Coefficients) -> None:
        """Give each image the estimate that needs no graph."""
        y = Coefficients(self.source["coefficients"])
        for m, columns in self.columns.items():
            for rows in blocks(len(self.odds), 2**17):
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
        rows, significant = slice(0, members[-1] + 1), self.model.significant
        y = Coefficients(self.source["coefficients"]).read(rows, significant)[members]
        train = tuning.training_mask(len(y), np.random.default_rng(settings.seed))
        graph = StoredGraph(self.groups[0]).among(train)
        m = self.model.basis.m[significant]
        scores = tuning.score(graph, y[train], y[~train], m, truncation.CUTOFFS, self.runtime)
        return truncation.CUTOFFS[[np.argmax(scores)]]

    def _measure(self, recipe: Recipe, members: Array, kept: h5py.Group) -> risk.Moments | None:
        """The moments of the first graph's estimates. The adaptive ones are kept for reuse."""
        graph = StoredGraph(self.groups[0]) if self.groups else None
        twin = StoredGraph(self.groups[0]["twin"]) if self.groups else None
        pair = estimates.probed(self.source, members, twin)
        if pair is None:
            return None
        tasks = map(pair, estimates.frequencies(self.source, self.model, members, graph))
        recipes = recipe.on(graph), recipe.on(twin)
        results = self.runtime.map(
            estimates.measure, tasks, recipes, "Filtering", len(self.columns)
        )
        parts = []
        for m, (made, moments) in zip(self.columns, results, strict=True):
            parts.append(moments)
            if graph and recipe.method == "adaptive":
                kept[str(m)] = made
        return risk.Moments.joined(parts)

    def _choose(self, moments: risk.Moments) -> tuple[Array, Array]:
        """The (d, F) weights of the estimates, and the error of each component."""
        unit = np.eye(moments.divergence.shape[2])
        if not self.groups:
            weights = self.alone[:, None] * unit[0]
        elif self.settings.method == "adaptive":
            return adaptive.fit(moments, self.model.wiener, self.model.variance)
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
        kept: h5py.Group | dict[str, Array],
    ) -> None:
        """Replace the estimates of a graph's members."""
        members = group["members"][()]
        if len(kept):
            results = (_combine(kept[str(m)][()], weights[c]) for m, c in self.columns.items())
        else:
            graph = StoredGraph(group)
            tasks = (
                (
                    data,
                    weights[self.columns[data.m]],
                    truncation.stored_eigenpairs(group, data.m, recipe.cutoffs[0])
                    if recipe.method == "truncate"
                    else None,
                )
                for data in estimates.frequencies(self.source, self.model, members, graph)
            )
            results = self.runtime.map(
                _filter, tasks, recipe.on(graph), "Filtering", len(self.columns)
            )
        rows = slice(members[0], members[-1] + 1)
        for m, filtered in zip(self.columns, results, strict=True):
            block = target[m][rows]
            block[members - rows.start] = filtered
            target[m][rows] = block


def _combine(made: Array, weights: Array) -> Array:
    return sum(
        (f * w for f, w in zip(made[1:], weights.T[1:].astype(np.float32), strict=True)),
        made[0] * weights[:, 0].astype(np.float32),
    )


def _filter(recipe: Recipe, task: tuple[Frequency, Array, tuple[Array, Array] | None]) -> Array:
    data, weights, stored = task
    if recipe.method == "adaptive":
        return _combine(recipe.estimates(data), weights)
    assert recipe.edges is not None and recipe.degrees is not None and data.weights is not None
    filtered, strong = np.zeros_like(data.y), slice(data.significant)
    if data.significant:
        filtered[:, strong] = truncation.apply(
            recipe.edges, recipe.degrees, data.weights, data.y[:, strong], recipe.cutoffs[0], stored
        )
    return filtered
