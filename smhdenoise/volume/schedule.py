"""Which starts are refined, on how many images, and for how long."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.volume import starts
from smhdenoise.volume.frames.motion import Motion
from smhdenoise.volume.frames.symmetry import find_axes, made_symmetric, point_group
from smhdenoise.volume.model import Poses, Prior
from smhdenoise.volume.refinement import Problem, Refinement
from smhdenoise.volume.seed import Seeder

#: The images on which starts compete and converge. Faint ones get more, up to the second number:
#: as many as hold the third in evidence, in nats.
SAMPLE, LARGEST_SAMPLE, SAMPLE_EVIDENCE = 2500, 20_000, 150_000
#: The rounds after which starts are compared, and the most that one is given.
TRIAL_ROUNDS, MOST_ROUNDS = 2, 24
#: A round has gained nothing if the evidence grows by less than both this share and so many nats,
#: or by less than so many standard errors.
STALLED, ERRORS = (0.005, 0.5), 2.0
#: A small set can creep for many rounds before it finds its volume, and its rounds are cheap. It
#: is given up after rounds without gain that visit this many images, unless its poses have settled.
PATIENCE, SETTLED = 4000, 0.05
#: A symmetry is refuted if it costs this share of the evidence, beyond so many standard errors.
REFUTED = 0.005, 3.0


@dataclass(frozen=True)
class Refined:
    """refinement : finished on all rows.
    back : the motion into the frame of the input's poses, if it has been left.
    from_poses : whether they were the start. symmetry : the point group that was imposed.
    """

    refinement: Refinement
    back: Motion | None
    from_poses: bool
    symmetry: str
    rounds: int


def refine(
    problem: Problem,
    rows: Array,
    seeder: Seeder,
    rotations: Array | None,
    prior: Prior,
    symmetry: str,
    rng: np.random.Generator,
) -> Refined:
    """The volume of these ascending rows. rotations : (n, 3, 3) the input's poses, if any."""
    runtime, order = problem.runtime.nearby(), rng.permutation(rows[problem.say[rows] > 0])
    sample = np.sort(order[: SAMPLE if len(order) > 1.3 * SAMPLE else None])
    given = None
    if rotations is not None:
        given = starts.from_poses(problem, rotations[sample], seeder.grid, prior, sample)
    runtime.note("  Volume: " + ("from the input's poses" if given else "from the views"))
    if given:
        best = given
    else:
        best = _best(
            [Refinement(problem, v, prior, sample) for v in starts.seeds(seeder, rng, runtime)]
        )
    rounds, back = _converge(best, recenter=not given), None

    if len(point_group(symmetry)) > 1:
        symmetric, motion = _symmetric(best, symmetry, None if given else seeder, rng)
        rounds += _converge(symmetric, recenter=False)
        if not _refuted(symmetric, best, rows[problem.say[rows] == 0]):
            best, back = symmetric, motion.inverse() if given else None
        else:
            symmetry = "C1"

    size = int(min(SAMPLE_EVIDENCE / max(best.evidence.mean(), 1), LARGEST_SAMPLE, len(order)))
    if size > 1.5 * len(sample):
        best.extend(np.sort(order[:size]))
        best.round()
        rounds += 1 + _converge(best, recenter=False)
    best.limit = problem.transfer.band.limit  # the FSC of all images may reach much further
    best.extend(rows)
    best.expect(thorough=True, label="Posing")
    best.maximize("Back-projecting")
    return Refined(best, back, bool(given), symmetry, rounds + 1)


def _best(contenders: list[Refinement]) -> Refinement:
    """The start that has the most evidence after a few rounds."""
    for contender in contenders * TRIAL_ROUNDS if len(contenders) > 1 else []:
        contender.round()
    return max(contenders, key=lambda contender: contender.evidence.mean())


def _refuted(symmetric: Refinement, plain: Refinement, withheld: Array) -> bool:
    """Whether the withheld rows prefer the plain volume, in the same band and range of shifts."""
    trials = copy(symmetric), copy(plain)
    for trial in trials:
        trial.finest = min(one.poser(one.folds[0]).limits[1] for one in (symmetric, plain))
        trial.rows, trial.poses = withheld, Poses.unknown(plain.problem.hints[withheld])
        trial.prior = replace(trial.prior, shift=max(symmetric.prior.shift, plain.prior.shift))
        trial.expect()
    loss = trials[1].evidence - trials[0].evidence
    share, errors = REFUTED
    return bool(
        loss.mean() > share * abs(plain.evidence.mean()) + errors * loss.std() / np.sqrt(len(loss))
    )


def _converge(one: Refinement, recenter: bool) -> int:
    """Refine until the held-out evidence stops growing, and return the number of rounds."""
    stalled = rounds = 0
    for _ in range(MOST_ROUNDS):
        before, rounds = one.evidence, rounds + 1
        one.expect()
        if recenter and np.linalg.norm(offset := one.offset()) > 0.3 * one.prior.shift:
            one.move(Motion(np.eye(3), offset))
        one.maximize()
        if np.isfinite(before).all():
            gain = one.evidence - before
            least = max(
                min(STALLED[0] * abs(before.mean()), STALLED[1]),
                ERRORS * gain.std() / np.sqrt(len(gain)),
            )
            stalled = stalled + 1 if gain.mean() < least else 0
        if stalled and (one.jumped < SETTLED or stalled * len(one.rows) >= PATIENCE or stalled > 5):
            break
    return rounds


def _symmetric(
    plain: Refinement, symmetry: str, seeder: Seeder | None, rng: np.random.Generator
) -> tuple[Refinement, Motion]:
    """The best symmetric start, and the motion that took the plain volume to the group's frame.

    A volume of faint images may not show its axes, so seeds with the symmetry compete with it.
    """
    group, problem = point_group(symmetry), plain.problem
    motion, moved = find_axes(plain.whole, plain.radius, symmetry), copy(plain)
    moved.move(motion)
    moved.whole = made_symmetric(moved.whole, group)
    shift = max(plain.prior.shift, float(np.linalg.norm(motion.center)))
    moved.prior = prior = replace(plain.prior, group=group, shift=shift)
    moved.maximize()
    volumes = (
        starts.seeds(seeder.with_symmetry(group), rng, problem.runtime.nearby())[:1]
        if seeder
        else []
    )
    others = [Refinement(problem, volume, prior, plain.rows) for volume in volumes]
    for other in others:  # to catch up with the rounds that the plain volume has had
        other.round()
    return _best([moved, *others]), motion
