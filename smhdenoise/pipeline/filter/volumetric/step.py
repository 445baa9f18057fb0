"""The filter's last step: find the volumes behind a set's views, and blend them in."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, even_blocks, joined
from smhdenoise.logistic import expit
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.blend import Blend, Explained
from smhdenoise.pipeline.filter.measuring import Probed
from smhdenoise.pipeline.filter.volumetric.fitting import (
    Fitted,
    completed,
    fit_volume,
    restricted,
    with_modes,
    without_modes,
)
from smhdenoise.pipeline.filter.volumetric.judging import centered_clues, examiner_of
from smhdenoise.pipeline.filter.volumetric.probing import probe_blend
from smhdenoise.pipeline.filter.volumetric.slicing import Picked, PickReader, Slicer
from smhdenoise.pipeline.filter.volumetric.weighing import Weighing, weigh
from smhdenoise.pipeline.judging.clues import Clues, Examiner
from smhdenoise.pipeline.judging.verdict import SURELY, Verdict, judge
from smhdenoise.pipeline.score import Reason
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.robust import split_in_two
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.volume.frames.registration import register
from smhdenoise.volume.model import KEPT, Poses
from smhdenoise.volume.refinement import SURE

#: A volume needs this many particles; and a further one this share of all, too.
FEWEST_PARTICLES, LEAST_SHARE = 50, 0.12
MOST_VOLUMES = 3
#: The share of the particles that is withheld to judge a volume, and the most of them. They are
#: inserted afterwards, unless they are less than the last share of all.
WITHHELD, MOST_WITHHELD, NOT_MISSED = 0.22, 700, 0.08
#: A volume that explains less than this share of the particles is refined again on those that
#: it suits best, if the images are strong enough to tell.
PURE, PURIFYING_ROUNDS = 0.85, 3
#: Volumes that explain this share of the particles score all picks. Otherwise there are particles
#: that they do not know, and they score only their own.
MOST_PARTICLES = 0.7


@dataclass(frozen=True)
class Found:
    """A volume that is kept, and its verdict on each image of the set.

    favor : (n,) in nats, for the volume against the graph.
    """

    fitted: Fitted
    weighing: Weighing
    explained: Explained
    verdict: Verdict
    favor: Array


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
        if not one.weighing.gains:
            break
    _rescore(found, source, out)
    return found


def align_halves(store: Store) -> None:
    """Give the half-sets' volumes one frame: the input's, or else the first half's.

    No image depends on it.
    """
    first, second = ([one.volumes for one in store.sets] + [[]])[:2]
    if first and second and not all(own[0].from_poses for own in (first, second)):
        fixed, moving = (second[0], first[0]) if second[0].from_poses else (first[0], second[0])
        target = fixed.frame.volume(fixed.blend.volume) if fixed.frame else fixed.blend.volume
        moving.frame = register(target, moving.blend.volume, fixed.radius)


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
    if weighing.share < PURE and np.median(fitted.refined.refinement.evidence) > SURE:
        rival = _purified(fitted, weighing, source, out, settings, rng)
        if (again := weigh(probe_blend(source, out, rival, probed))).gains:
            fitted, weighing = rival, again
    if not (weighing.gains or settings.volume):
        return None
    if len(probed.rows) > NOT_MISSED * len(rows):
        fitted = completed(fitted)
    return _verdicts(fitted, weighing, source, out)


def _purified(
    fitted: Fitted,
    weighing: Weighing,
    source: StoredSet,
    out: StoredSet,
    settings: Settings,
    rng: np.random.Generator,
) -> Fitted:
    """The volume of the images that it suits best, in case the others are another molecule."""
    for _ in range(PURIFYING_ROUNDS):
        fitted = without_modes(fitted)
        rows = fitted.refined.refinement.rows
        favor = _verdicts(fitted, weighing, source, out).favor[rows]
        present = fitted.refined.refinement.posterior.evidence > 0
        fitted = restricted(fitted, favor >= split_in_two(favor[present]))
    return with_modes(fitted, settings.modes, rng)


def _verdicts(fitted: Fitted, weighing: Weighing, source: StoredSet, out: StoredSet) -> Found:
    """What a volume makes of each image."""
    refinement, slicer = fitted.refined.refinement, Slicer.of(fitted, source)
    read, rows = PickReader(out, refinement, slicer.transfer.band.limit), refinement.rows
    n, parts = len(source), [rows[part] for part in even_blocks(len(rows), refinement.block)]
    coordinates = np.zeros((n, KEPT, len(fitted.volume.modes)), np.float32)
    poses = replace(Poses.unknown(np.zeros((n, 2))), coordinates=coordinates)
    favor = np.full(n, -np.inf, np.float32)
    shared = slicer, weighing, examiner_of(refinement, slicer.transfer)

    def keep(part: Array, explained: tuple[Poses, Clues, Array]) -> Clues:
        some, clues, favor[part] = explained
        poses.put(part, some)
        return clues

    found = list(refinement.runtime.map(_explain, parts, shared, "Slicing", load=read, keep=keep))
    poses.shifts[...] -= source.origin[:, None]
    trust = weighing.trust(favor).astype(np.float32) * weighing.gains
    own = judge(joined(found), fitted.even, trust[rows] >= np.minimum(np.median(trust[rows]), 0.5))
    verdict = Verdict(
        np.full(n, -np.inf, np.float32), np.zeros(n, np.uint8), np.zeros(n, np.float32)
    )
    verdict.odds[rows], verdict.reason[rows] = own.odds, own.reason
    # The volume would draw a particle into a blob of ice.
    verdict.presence[rows] = own.presence * np.where(
        own.reason == Reason.SMOOTH, expit(own.odds - SURELY), 1
    )
    return Found(fitted, weighing, Explained(poses, trust, verdict.presence), verdict, favor)


def _explain(
    shared: tuple[Slicer, Weighing, Examiner], picked: Picked
) -> tuple[Poses, Clues, Array]:
    slicer, weighing, examiner = shared
    one = slicer(picked)
    clues = centered_clues(examiner, one.data, one.gains, one.estimates[0], one.evidence, one.poses)
    return one.poses, clues, weighing.favor(one.rivalry(picked.presence, slicer.transfer.band))


def _store(found: Found, out: StoredSet) -> None:
    fitted, stored = found.fitted, out.create_volume()
    refinement = fitted.refined.refinement
    stored.write(
        Blend(
            fitted.volume,
            found.weighing.weights,
            found.weighing.offset,
        ),
        found.explained,
    )
    stored.fsc, stored.radius = refinement.solution.fsc, refinement.radius
    stored.from_poses = fitted.refined.from_poses
    stored.symmetry, stored.frame = fitted.refined.symmetry, fitted.refined.back


def _rescore(found: list[Found], source: StoredSet, out: StoredSet) -> None:
    """Each pick gets the best of the volumes' verdicts, in place of the landmarks'."""
    verdicts = [one.verdict for one in found if one.weighing.gains]
    if not verdicts:
        return
    odds, reason = (np.array([getattr(v, name) for v in verdicts]) for name in ("odds", "reason"))
    best = odds.argmax(axis=0), np.arange(len(source))
    trust = np.sum([one.explained.trust for one in found], axis=0)
    judged = (trust > 0.5) | (trust[_likely(source)].mean() >= MOST_PARTICLES)
    judged &= source.fault == 0
    # The landmarks have errors of their own, so they help to rank the picks that the volumes keep.
    ours, theirs = odds[best], source.odds
    ours = np.where((ours > 0) & np.isfinite(theirs), (ours + theirs.clip(0)) / 2, ours)
    out.odds = np.where(judged, ours, theirs)
    out.reason = np.where(judged, reason[best], source.reasons())
