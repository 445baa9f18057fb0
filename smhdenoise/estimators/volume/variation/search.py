"""From a rigid volume to one that varies: linear modes, their graph's harmonics, or its parts."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Copies, Volume
from smhdenoise.estimators.volume.frames.symmetry import made_symmetric
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.poses.search import DETAIL_STEP, VIEW_DETAIL
from smhdenoise.estimators.volume.refinement import INSERT_BLOCK, Refinement
from smhdenoise.estimators.volume.variation.copies import find_copies, symmetric_part
from smhdenoise.estimators.volume.variation.detection import proposed_modes
from smhdenoise.estimators.volume.variation.fitter import Fitter
from smhdenoise.estimators.volume.variation.harmonics import PLACES, on_harmonics
from smhdenoise.estimators.volume.variation.judging import (
    WORTH_SHOWING,
    Jury,
    dull,
    evidence_of,
    supported,
)
from smhdenoise.estimators.volume.variation.states import as_states, has_gaps, parts_of
from smhdenoise.estimators.volume.variation.volumes import Volumes
from smhdenoise.validation.significance import is_significant

#: The most and the fewest images on which modes are fitted.
MOST_IMAGES, FEWEST_IMAGES = 20_000, 100
#: The most linear modes, and the most harmonics, that the data may choose.
MOST_LINEAR, MOST_HARMONICS = 6, 8
#: In cycles per radius: the finest detail of a mode.
FINEST_DETAIL = 12.0
#: The rounds after each change of the coordinates or of the band.
ROUNDS = 2
#: For each point of each mode's spectrum: the folds' volumes and sums, and each thread's sums. The
#: last rounds may take this share of the budget.
BYTES_PER_FREQUENCY, MEMORY_SHARE = (70, 32), 0.7


@dataclass(frozen=True)
class Request:
    """count : of the modes; None for those that held-out images support.
    graph : whether the coordinates may be harmonics. If not, the modes are linear.
    focus : as for `Fitter`.
    symmetry_in_doubt : whether the volume's symmetry is to be given up if most particles lack it.
    """

    count: int | None = None
    graph: bool = True
    focus: Array | None = None
    symmetry_in_doubt: bool = False


@dataclass(frozen=True)
class Variation:
    """Some volumes in the making, and the poses that go with them."""

    fitter: Fitter
    volumes: Volumes

    @property
    def is_discrete(self) -> bool:
        return bool(self.volumes.manifold and self.volumes.manifold.discrete)

    def changed(self, volumes: Volumes, rounds: int = ROUNDS) -> "Variation":
        fitter = self.fitter.rival()
        return Variation(fitter, fitter.improved(volumes, rounds))

    def up_to(self, limit: float) -> Volumes:
        """Its volumes in a wider band, as far as the images' poses are fitted."""
        model, grid = self.fitter.model, self.volumes.grid
        limit = min(limit / model.radius, max(model.poser(0).limits[1], grid.limit))
        return self.volumes.on(Grid(limit, grid.span), [*model.folds, model.whole])


def find_variation(one: Refinement, request: Request, rng: np.random.Generator) -> Variation | None:
    """Of a rigid refinement, in a band that tells the states apart. None if nothing varies.

    If the symmetry is in doubt and most particles lack it, the result has their mean and no modes.
    """
    if request.count == 0 or not (fitter := _fitter(one, request.focus, rng)):
        return None
    if not (linear := _linear(fitter, request, rng)) or not linear.volumes.count:
        return linear
    rivals = [linear.changed(linear.up_to(DETAIL_STEP * VIEW_DETAIL))]
    if request.graph:
        rivals += _on_the_graph(rivals[0], request.count, rng)
    evidence = [evidence_of(rival.fitter, rival.volumes) for rival in rivals]
    best, last = int(np.mean(evidence, axis=1).argmax()), rivals[-1]
    # Places that crowd at a few states explain as much as those states do, which are the plainer.
    # Two fits differ a little by chance, so what the states lack must be worth showing as a mode.
    as_good = last.is_discrete and not is_significant(evidence[best] - evidence[-1], WORTH_SHOWING)
    if as_good and has_gaps(last.volumes, Jury.of(last.fitter, last.volumes[2])):
        return last
    return rivals[best]


def _fitter(one: Refinement, focus: Array | None, rng: np.random.Generator) -> Fitter | None:
    """On its sure particles, if they are enough."""
    sure, held_out = one.weights > 0.5, one.problem.split.held_out[one.rows]
    if sure.sum() < FEWEST_IMAGES or not (sure & held_out).any():
        return None
    chosen = sure & held_out
    chosen[rng.permutation(np.flatnonzero(sure & ~held_out))[:MOST_IMAGES]] = True
    return Fitter(one, chosen, focus)


def finished(found: Variation, request: Request) -> Variation | None:
    """In the whole band, with those modes that are borne out there."""
    wide, runtime = found.up_to(FINEST_DETAIL), found.fitter.problem.runtime
    shared, by_thread = BYTES_PER_FREQUENCY
    threads = min(runtime.jobs, len(found.fitter.rows) // (2 * INSERT_BLOCK) + 2)
    needed = (
        np.prod(wide.grid.shape, dtype=float) * (1 + wide.count) * (shared + threads * by_thread)
    )
    if needed > runtime.memory * MEMORY_SHARE:
        runtime.economize("The modes are kept coarse: their finest detail needs more --memory.")
    elif wide.grid != found.volumes.grid:
        found = found.changed(wide)
    fitter, volumes = found.fitter, found.volumes
    if volumes.manifold is None:
        volumes = volumes.principal()
    if volumes.manifold and volumes.manifold.discrete:
        volumes = as_states(volumes, volumes.manifold)
        assert volumes.manifold
        gaps = has_gaps(volumes, Jury.of(fitter, volumes[2]))
        volumes = replace(volumes, manifold=replace(volumes.manifold, discrete=gaps))
        if gaps:
            return Variation(fitter, volumes.signed())
    if not request.count:
        volumes = volumes.only(supported(fitter, volumes, WORTH_SHOWING))
    return Variation(fitter, volumes.signed()) if volumes.count else None


def _linear(fitter: Fitter, request: Request, rng: np.random.Generator) -> Variation | None:
    """Coarse Gaussian modes, which are supported and not dull unless so many were asked for."""
    model, whitening = fitter.model, fitter.problem.transfer.seen_whitening
    grid = Grid(min(VIEW_DETAIL / model.radius, model.whole.grid.limit), model.whole.grid.span)
    volumes = Volumes.of([*model.folds, model.whole], grid, whitening)
    count, copies = request.count, find_copies(model, fitter.poses)
    most = count or MOST_LINEAR
    while volumes.count < most:
        modes = proposed_modes(fitter, volumes, copies, most - volumes.count, bool(count), rng)
        if not len(modes):
            break
        if copies and (volumes.copies or _breaks(modes[0], grid, copies)):
            volumes, modes = replace(volumes, copies=copies), _at_one_copy(modes, copies)
        else:
            modes = np.array(
                [made_symmetric(Volume(grid, m), model.prior.group).density for m in modes]
            )
        volumes = fitter.improved(volumes.with_modes(modes), ROUNDS).principal()
        fitter.poses = fitter.poses.with_coordinates(0)
        if request.symmetry_in_doubt and _is_lopsided(volumes):
            return Variation(fitter, replace(volumes.only(np.empty(0, int)), copies=None))
        if count:
            continue
        kept = supported(fitter, volumes)
        if not volumes.copies or len(kept) < volumes.count:
            volumes = volumes.only(kept)
            break
        fitter.sums(volumes)  # for the coordinates, which the next proposal needs
    if volumes.count and not count:
        volumes = volumes.only(np.flatnonzero(~dull(fitter, volumes)))
    return Variation(fitter, volumes) if volumes.count else None


def _breaks(mode: Array, grid: Grid, copies: Copies) -> bool:
    return bool((symmetric_part(mode, grid, copies) ** 2).sum() < (mode**2).sum() / 2)


def _is_lopsided(volumes: Volumes) -> bool:
    """Whether most particles break the symmetry in one way. If a share p of them has a change of
    the energy E, their mean has p²·E of it and their variance is p·(1 − p)·E."""
    if not volumes.copies:
        return False
    mean = volumes.changes[2, 0]
    broken = volumes.seen((mean - symmetric_part(mean, volumes.grid, volumes.copies))[None])
    return bool((broken**2).sum() > np.trace(volumes.metric()))


def _at_one_copy(modes: Array, copies: Copies) -> Array:
    """One mode, from those of a change that may lie at any of the copies: what goes with a change
    at the point that varies most. The poses then put each image's change there."""
    values = modes.reshape(len(modes), -1)
    peak = values[:, (values**2).sum(axis=0).argmax()]
    return np.tensordot(peak / np.linalg.norm(peak), modes, 1)[None] * np.sqrt(
        1 + len(copies.moves)
    )


def _on_the_graph(
    linear: Variation, count: int | None, rng: np.random.Generator
) -> list[Variation]:
    """On the harmonics of the graph of the coordinates, and then on its parts if they are few."""
    fitter, harmonics = linear.fitter, count or min(2 * linear.volumes.count + 1, MOST_HARMONICS)
    coordinates = fitter.poses[
        rng.permutation(np.flatnonzero(~fitter.held_out))[:PLACES]
    ].mean_coordinates()
    found = linear.changed(on_harmonics(linear.volumes, coordinates, harmonics))
    # The images have now placed themselves anew, and a graph of those places is cleaner.
    manifold = found.volumes.manifold
    assert manifold
    places = manifold.places[rng.choice(len(manifold.shares), PLACES, p=manifold.shares)]
    found = found.changed(on_harmonics(found.volumes, places, harmonics))
    parts = parts_of(found.volumes, Jury.of(found.fitter, found.volumes[2]))
    kept = np.arange(found.volumes.count) if count else supported(found.fitter, found.volumes)
    rivals = [replace(found, volumes=found.volumes.only(kept))] if len(kept) >= (count or 1) else []
    if parts and len(parts.shares) - 1 == (count or len(parts.shares) - 1):
        rivals.append(found.changed(as_states(found.volumes, parts), 2 * ROUNDS))
    return rivals


def with_variation(one: Refinement, found: Variation) -> Refinement:
    """The rigid refinement with these modes and their mean. Its rows must be posed next."""
    model, volumes, grid = one.model, found.volumes, one.model.whole.grid
    first, second, whole = (
        replace(volumes[k], grid=grid, density=own.density + grid.resampled(volumes.changes[k, 0]))
        for k, own in enumerate([*model.folds, model.whole])
    )
    poses = one.poses.with_coordinates(0)[np.arange(len(one.rows))]
    poses.put(np.searchsorted(one.rows, found.fitter.rows), found.fitter.poses.with_coordinates(0))
    model = replace(model, whole=whole, folds=(first.rigid, second.rigid))
    return replace(one, model=model, poses=poses)
