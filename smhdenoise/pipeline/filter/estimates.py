"""The competing estimates of a graph's images, one m at a time, and the moments that judge them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.filters import adaptive, risk
from smhdenoise.graph.edges import Edges
from smhdenoise.pipeline.harmonics import eigenpairs as truncation
from smhdenoise.pipeline.harmonics.weights import StoredGraph
from smhdenoise.pipeline.store import Coefficients, SteerablePCA


@dataclass(frozen=True)
class Frequency:
    """The images of a graph at one m.

    y, landmark : (n, columns); the landmarks' estimate is 0 where there are none.
    weights : Ŵ^(m) on the edges, or None if the recipe needs no graph.
    significant : how many of the columns, from the first, pass the rank rule.
    """

    m: int
    y: Array
    landmark: Array
    weights: Array | None
    significant: int


@dataclass(frozen=True)
class Recipe:
    """Which estimates to make: y itself, then those of the method, then the landmarks'.

    cutoffs : those of the method truncate.
    """

    method: str
    cutoffs: Array
    edges: Edges | None = None
    degrees: Array | None = None

    def on(self, graph: StoredGraph | None) -> "Recipe":
        return replace(self, edges=graph.edges, degrees=graph.degrees) if graph else self

    def estimates(self, data: Frequency) -> Array:
        """(F, n, columns)."""
        made = np.empty((0, *data.y.shape), np.complex64)
        if self.edges is not None and self.degrees is not None and data.weights is not None:
            if self.method == "adaptive":
                made = adaptive.differences(self.edges.matrix(data.weights), self.degrees, data.y)
            else:
                made = np.zeros((len(self.cutoffs), *data.y.shape), np.complex64)
                made[..., : data.significant] = truncation.by_polynomial(
                    self.edges,
                    self.degrees,
                    data.weights,
                    data.y[:, : data.significant],
                    self.cutoffs,
                )
        return np.concatenate([data.y[None], made, data.landmark[None]])


@dataclass(frozen=True)
class Trial:
    """A frequency, its twin, the (n,) mask of the images that count, and those of them probed."""

    data: Frequency
    twin: Frequency
    judged: Array
    probe: risk.Probe


def frequencies(
    source: h5py.Group, model: SteerablePCA, members: Array, graph: StoredGraph | None
) -> Iterator[Frequency]:
    """These rows of a set, at each m in turn."""
    stored = [Coefficients(source[name]) for name in ("coefficients", "landmark") if name in source]
    rows = slice(members.min(), members.max() + 1)
    for m, columns in columns_by_frequency(model.basis.m):
        y, *landmark = (data[m][rows].take(members - rows.start, axis=0) for data in stored)
        weights = graph.weights(m) if graph else None
        significant = int(model.significant[columns].sum())
        yield Frequency(m, y, landmark[0] if landmark else np.zeros_like(y), weights, significant)


def probed(
    source: h5py.Group, members: Array, twin: StoredGraph | None
) -> Callable[[Frequency], Trial] | None:
    """What gives each frequency its twin, in which the probed images have more noise; or None
    if too few of the members were probed."""
    group = source["probe"]
    _, place, which = np.intersect1d(members, group["rows"][()], return_indices=True)
    # Ice and edges are filtered like the rest, but the filter is made and judged for particles.
    judged = source["odds"][()][members] > 0
    judged |= not judged[place].any()
    counted, number = judged[place], np.cumsum(judged) - 1
    stored = {name: Coefficients(group[name]) for name in group if name != "rows"}

    def pair(data: Frequency) -> Trial:
        rows = {name: values[data.m][()][which] for name, values in stored.items()}
        y, landmark = data.y.copy(), data.landmark.copy()
        y[place], landmark[place] = rows["coefficients"], rows.get("landmark", 0)
        other = replace(
            data, y=y, landmark=landmark, weights=twin.weights(data.m) if twin else None
        )
        strength = float(group.attrs["strength"])
        before, after = (rows[name][counted] for name in ("noise_before", "noise_after"))
        return Trial(
            data, other, judged, risk.Probe(number[place[counted]], strength, before, after)
        )

    return pair if len(place) and judged.sum() >= risk.FOLDS else None


def measure(recipes: tuple[Recipe, Recipe], trial: Trial) -> tuple[Array, risk.Moments]:
    """The estimates of one frequency, and their moments."""
    estimates = recipes[0].estimates(trial.data)
    judged = estimates if trial.judged.all() else estimates[:, trial.judged]
    perturbed = recipes[1].estimates(trial.twin)[:, np.flatnonzero(trial.judged)[trial.probe.place]]
    return estimates, risk.Moments.of(judged, perturbed, trial.probe, 2 if trial.data.m else 1)


def combined(recipe: Recipe, task: tuple[Frequency, Array]) -> Array:
    """The adaptive filter's result for one frequency, given the weights of its estimates."""
    data, weights = task
    return adaptive.combine(recipe.estimates(data), weights)


def truncated(recipe: Recipe, task: tuple[Frequency, tuple[Array, Array] | None]) -> Array:
    """Algorithm 2's result for one frequency, given its eigenpairs if they are stored."""
    data, stored = task
    assert recipe.edges is not None and recipe.degrees is not None and data.weights is not None
    filtered, strong = np.zeros_like(data.y), slice(data.significant)
    if data.significant:
        filtered[:, strong] = truncation.apply(
            recipe.edges, recipe.degrees, data.weights, data.y[:, strong], recipe.cutoffs[0], stored
        )
    return filtered
