"""The filter's last step: find the volumes behind a set's views, and blend them in."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from smhdenoise.arrays import Array, blocks
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.blend import Blend, Explained
from smhdenoise.pipeline.filter.measuring import Probed
from smhdenoise.pipeline.filter.volumetric.fitting import Fitted, completed, fit_volume, purified
from smhdenoise.pipeline.filter.volumetric.probing import probe_blend
from smhdenoise.pipeline.filter.volumetric.slicing import BLOCK, Picked, PickReader, Slicer
from smhdenoise.pipeline.filter.volumetric.weighing import Weighing, weigh
from smhdenoise.pipeline.store import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.volume.model import KEPT, Poses
from smhdenoise.volume.registration import register

#: A volume needs this many particles; and a further one this share of all, too.
FEWEST_PARTICLES, LEAST_SHARE = 50, 0.12
MOST_VOLUMES = 3
#: The share of the particles that is withheld to judge a volume, and the most of them. They are
#: inserted afterwards, unless they are less than the last share of all.
WITHHELD, MOST_WITHHELD, NOT_MISSED = 0.22, 700, 0.08
#: A volume that explains less than this share of the particles is refined again on those alone.
PURE = 0.85


@dataclass(frozen=True)
class Found:
    """A volume that is kept, and for each image of the set its verdict and its odds in nats."""

    fitted: Fitted
    weighing: Weighing
    explained: Explained
    odds: Array


def has_enough(source: StoredSet) -> bool:
    return bool(_likely(source).sum() >= FEWEST_PARTICLES)


def _likely(source: StoredSet) -> Array:
    return (source.odds > 0) & (source.presence > 0.5)


def add_volumes(
    source: StoredSet, out: StoredSet, probed: Probed, settings: Settings, runtime: Runtime
) -> list[Found]:
    """Store each volume that gains on the graph. The picks that one leaves get to try another."""
    rng = np.random.default_rng([settings.seed, source.number, 3])
    sound, likely = source.fault == 0, _likely(source)
    left, found = np.ones(len(source), np.float32), list[Found]()
    memory.check_volume(len(source), source.wide.band.limit, source.radius, runtime)
    while len(found) < MOST_VOLUMES:
        open_ = left > 0.5
        counted = open_[probed.rows]
        enough = max(FEWEST_PARTICLES, LEAST_SHARE * likely.sum() * bool(found))
        if (open_ & likely).sum() < enough or counted.sum() < WITHHELD * FEWEST_PARTICLES:
            break
        own = replace(settings, modes=0, volume=None, symmetry="C1") if found else settings
        rows = np.flatnonzero(open_ & sound)
        count = min(int(WITHHELD * (open_ & likely).sum()), MOST_WITHHELD)
        chosen = np.sort(rng.permutation(np.flatnonzero(counted))[:count])
        some = Probed(probed.rows[chosen], probed.filtered[chosen])
        one = _find(source, out, rows, some, own, rng, runtime)
        if one is None:
            break
        one.explained.trust[...] *= left
        left -= one.explained.trust
        found.append(one)
        _store(one, out)
    return found


def align_halves(store: Store) -> None:
    """Give the second half-set's volume the frame of the first's. No image depends on that."""
    first, second = ([one.volumes for one in store.sets] + [[]])[:2]
    if first and second and not (first[0].frame or second[0].frame):
        second[0].frame = register(first[0].blend.volume, second[0].blend.volume, first[0].radius)


def _find(
    source: StoredSet,
    out: StoredSet,
    rows: Array,
    probed: Probed,
    settings: Settings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Found | None:
    """The volume of these rows, if it is kept. It is made without the probed, which judge it."""
    fitted = fit_volume(source, out, rows, probed.rows, settings, rng, runtime)
    weighing = weigh(probe_blend(source, out, fitted, probed))
    if weighing.gains and weighing.share < PURE:
        trust = _verdicts(fitted, weighing, source, out).explained.trust
        fitted = purified(fitted, trust[rows], settings, rng)
        weighing = weigh(probe_blend(source, out, fitted, probed))
    if not (weighing.gains or settings.volume):
        return None
    if len(probed.rows) > NOT_MISSED * len(rows):
        fitted = completed(fitted)
    return _verdicts(fitted, weighing, source, out)


def _verdicts(fitted: Fitted, weighing: Weighing, source: StoredSet, out: StoredSet) -> Found:
    """What a volume makes of each image."""
    refinement, slicer = fitted.refined.refinement, Slicer.of(fitted, source.pca)
    read, rows = PickReader(out, refinement, slicer.transfer.band.limit), refinement.rows
    n, parts = len(source), [rows[part] for part in blocks(len(rows), BLOCK)]
    coordinates = np.zeros((n, KEPT, len(fitted.volume.modes)), np.float32)
    poses = replace(Poses.unknown(np.zeros((n, 2))), coordinates=coordinates)
    trust, odds = np.zeros(n, np.float32), np.full(n, -np.inf, np.float32)
    results = refinement.problem.runtime.map(
        _explain, map(read, parts), (slicer, weighing), "Slicing", len(parts)
    )
    for part, (some, odds[part], trust[part]) in zip(parts, results, strict=True):
        poses.put(part, some)
    poses.shifts[...] -= source.origin[:, None]
    return Found(fitted, weighing, Explained(poses, trust * weighing.gains, expit(odds)), odds)


def _explain(shared: tuple[Slicer, Weighing], picked: Picked) -> tuple[Poses, Array, Array]:
    slicer, weighing = shared
    sliced = slicer(picked)
    trust = weighing.trust(sliced.rivalry(picked.presence, slicer.transfer.band))
    return sliced.poses, sliced.odds, trust


def _store(found: Found, out: StoredSet) -> None:
    fitted, stored = found.fitted, out.create_volume()
    refinement = fitted.refined.refinement
    stored.write(
        Blend(
            fitted.volume,
            found.weighing.weights,
            fitted.window * found.weighing.gains,
            found.weighing.offset,
        ),
        found.explained,
    )
    stored.fsc, stored.radius = refinement.solution.fsc, refinement.radius
    stored.symmetry, stored.frame = fitted.refined.symmetry, fitted.refined.back
    # A pick that the landmarks blanked or did not judge is now shown, so the volume scores it.
    odds = out.odds
    rejudged = (found.explained.trust > 0.5) & ((out.presence < 0.5) | np.isposinf(odds))
    out.odds = np.where(rejudged, found.odds, odds)
