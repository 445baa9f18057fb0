"""Which starts are refined, on how many images, and for how long."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume import starts
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.symmetry import find_axes, made_symmetric, point_group
from smhdenoise.estimators.volume.judging import even_odds_of, without_junk
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.modes import find_modes
from smhdenoise.estimators.volume.refinement import UNSETTLED, Refinement, VolumeProblem
from smhdenoise.estimators.volume.seed import Seeder
from smhdenoise.validation.significance import is_significant

#: The images on which starts compete and converge.
FIRST_SAMPLE = 2500
#: Faint images get a larger sample after that: as many as hold this much evidence in all, in nats,
#: up to MOST_REFINED.
SAMPLE_EVIDENCE = 150_000
MOST_REFINED = 20_000
#: The rounds after which starts are compared, and the most that one is given.
TRIAL_ROUNDS = 2
MOST_ROUNDS = 24
#: A change of less than this share of the evidence does not count, however significant.
LEAST_CHANGE = 0.005
#: A small set can creep for many rounds before it finds its volume, and its rounds are cheap. It is
#: given up after rounds without gain that visit this many images, unless its poses have settled.
PATIENCE = 4000


@dataclass(frozen=True)
class FittedVolume:
    """refinement : finished on all rows. Its model has the modes.
    back : the motion into the frame of the input's poses, if it has been left.
    from_poses : whether they were the start. symmetry : the point group that was imposed.
    even_odds : the evidence at which a pick is as likely empty as not.
    """

    refinement: Refinement
    back: Motion | None
    from_poses: bool
    symmetry: str
    even_odds: float

    @property
    def model(self) -> VolumeModel:
        return self.refinement.model

    def with_modes(self, count: int | None, rng: np.random.Generator) -> "FittedVolume":
        """With so many modes, or else with those that the held-out images support."""
        model = replace(self.model, whole=find_modes(self.refinement, count, rng))
        return replace(self, refinement=replace(self.refinement, model=model))

    def restricted(self, belonging: Array) -> "FittedVolume":
        """Refined once more without modes, on a mask of its rows alone."""
        one = self.with_modes(0, np.random.default_rng(0)).refinement
        assert one.fits
        weights = one.model.prior.weights(one.fits) * belonging + 1e-9
        one = replace(one, belonging=belonging, weights=weights, jumped=1.0)
        one = without_junk(one.reconstructed(widen=False).posed(), self.even_odds)
        return replace(self, refinement=one.reconstructed(widen=False))

    def with_held_out(self) -> "FittedVolume":
        """With the held-out images inserted too, once they have judged it."""
        one, modes = self.refinement.with_held_out(), self.model.whole
        model = replace(one.model, whole=replace(modes, density=one.model.whole.density))
        return replace(self, refinement=replace(one, model=model))


def fit_volume(
    problem: VolumeProblem,
    rows: Array,
    seeder: Seeder,
    rotations: Array | None,
    prior: Prior,
    symmetry: str,
    promising: Callable[[VolumeModel], bool],
    rng: np.random.Generator,
) -> FittedVolume | None:
    """The volume of these ascending rows, without modes.

    rotations : (n, 3, 3) the input's poses, if any.
    promising : is asked whether the volume of the first sample is worth the rest of the images, if
        its poses have not settled. If it is not, there is no volume.
    """
    runtime, held_out = problem.runtime.nearby(), problem.split.held_out[rows]
    order = rng.permutation(rows[~held_out])
    sample, given = np.sort(order[:FIRST_SAMPLE]), None

    # 1. A start, from the input's poses or from the views.
    if rotations is not None:
        given = starts.from_poses(problem, rotations[sample], seeder.grid, prior, sample)
    runtime.note("  Volume: " + ("from the input's poses" if given else "from the views"))
    seeds = [] if given else starts.seeds(seeder, rng, runtime)
    best = given or _best([Refinement.start(problem, seed, prior, sample) for seed in seeds])
    best, back = _converged(best, recenter=not given), None

    # 2. The symmetry, unless the held-out images refute it.
    if len(point_group(symmetry)) > 1:
        symmetric, motion = _symmetric(best, symmetry, None if given else seeder, rng)
        if _refuted(symmetric := _converged(symmetric), best, rows[held_out]):
            symmetry = "C1"
        else:
            best, back = symmetric, motion.inverse() if given else None

    # 3. More images, if they are faint.
    if len(order) > len(sample) and best.jumped >= UNSETTLED and not promising(best.model):
        return None
    size = int(min(SAMPLE_EVIDENCE / max(best.evidence.mean(), 1), MOST_REFINED))
    if min(size, len(order)) > len(sample):
        best = _converged(best.extended(np.sort(order[:size])).after_round())

    # 4. All images, in the whole band, since their FSC may reach much further.
    best = best.extended(rows).posed(thorough=True, label="Posing")
    model, even_odds = replace(best.model, doubt=best.doubt(True)), even_odds_of(best, rng)
    best = replace(
        without_junk(best, even_odds), model=model, next_limit=problem.transfer.band.limit
    )
    return FittedVolume(
        best.reconstructed("Back-projecting"), back, bool(given), symmetry, even_odds
    )


def _best(contenders: list[Refinement]) -> Refinement:
    """The start that has the most evidence after a few rounds."""
    for _ in range(TRIAL_ROUNDS * (len(contenders) > 1)):
        contenders = [contender.after_round() for contender in contenders]
    return max(contenders, key=lambda contender: contender.evidence.mean())


def _converged(one: Refinement, recenter: bool = False) -> Refinement:
    """Refined until the evidence stops growing. recenter : whether the volume follows the picks."""
    stalled = 0
    for _ in range(MOST_ROUNDS):
        before, one = one.evidence, one.posed()
        if recenter and np.linalg.norm(offset := one.offset()) > one.model.prior.shift / 3:
            one = one.moved(Motion(np.eye(3), offset))
        one = one.reconstructed()
        if np.isfinite(before).all():
            gained = is_significant(one.evidence - before, LEAST_CHANGE * abs(before.mean()))
            stalled = 0 if gained else stalled + 1
        tired = stalled * len(one.rows) >= PATIENCE or stalled > MOST_ROUNDS // 4
        if stalled and (one.jumped < UNSETTLED or tired):
            break
    return one


def _symmetric(
    plain: Refinement, symmetry: str, seeder: Seeder | None, rng: np.random.Generator
) -> tuple[Refinement, Motion]:
    """The best symmetric start, and the motion that took the plain volume to the group's frame.

    A volume of faint images may not show its axes, so a seed with the symmetry competes with it.
    """
    group, problem, model = point_group(symmetry), plain.problem, plain.model
    motion = find_axes(model.whole, model.radius, symmetry)
    shift = max(model.prior.shift, float(np.linalg.norm(motion.center)))
    moved, prior = plain.moved(motion), replace(model.prior, group=group, shift=shift)
    model = replace(moved.model, whole=made_symmetric(moved.model.whole, group), prior=prior)
    contenders = [replace(moved, model=model).reconstructed()]
    if seeder:
        seed = starts.seeds(seeder.with_symmetry(group), rng, problem.runtime.nearby())[0]
        # One round more, to catch up with those that the plain volume has had.
        contenders.append(Refinement.start(problem, seed, prior, plain.rows).after_round())
    return _best(contenders), motion


def _refuted(symmetric: Refinement, plain: Refinement, held_out: Array) -> bool:
    """Whether the held-out rows prefer the plain volume, in the same band and range of shifts."""
    problem, models = plain.problem, (symmetric.model, plain.model)
    finest = min(model.poser(0).limits[1] for model in models)
    shift = max(model.prior.shift for model in models)

    def evidence(model: VolumeModel) -> Array:
        poser = replace(model.poser(0), finest=finest, prior=replace(model.prior, shift=shift))
        images = problem.images.take(held_out, poser.limit).observations(problem.transfer)
        return plain.model.prior.pick_evidence(
            poser(images, Poses.unknown(problem.hints[held_out])).fits
        )

    with_symmetry, without = problem.runtime.each(evidence, models)
    return is_significant(without - with_symmetry, LEAST_CHANGE * abs(plain.evidence.mean()))
