"""Find the volumes behind a set's views, and blend them into the filter's result."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import agreement
from smhdenoise.estimators.volume.fit import FittedVolume, fit_volume
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.refinement import SURE_EVIDENCE, VolumeProblem
from smhdenoise.estimators.volume.seed import Seeder
from smhdenoise.imaging.ctf_check import sign_fault
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.filter.measuring import HeldOut
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.pipeline.volumes import inputs
from smhdenoise.pipeline.volumes.applying import AcceptedVolume, applied, rescore
from smhdenoise.pipeline.volumes.blending import VolumeBlend
from smhdenoise.pipeline.volumes.comparison import Trial, try_volume
from smhdenoise.robust import split_in_two
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.split import FOLDS
from smhdenoise.validation.suitability import LEAST_SHARE

#: A volume needs this many particles.
FEWEST_PARTICLES = 50
#: The most molecules that get a volume of their own.
MOST_VOLUMES = 3
#: The volume is first refined for so many rounds on the particles that it suits best.
PURIFYING_ROUNDS = 3


def add_volumes(
    source: StoredSet, out: StoredSet, held: HeldOut, settings: Settings, runtime: Runtime
) -> list[AcceptedVolume]:
    """Store each volume that gains on the filter so far, which `out` holds; the commonest first."""
    rng = np.random.default_rng([settings.seed, source.number, 3])
    memory.check_volume(len(source), source.wide.band.limit, source.radius, runtime)
    census = _Census(inputs.problem_of(source, runtime), source, out, held, rng)
    found = sorted(census.volumes(settings), key=lambda one: -one.particles)
    for one in found:
        _store(one, out)
    rescore(found, source, out)
    return found


def align_halves(store: Store) -> None:
    """Give the half-sets' volumes one frame: the input's, or else the first half's.

    No image depends on it.
    """
    first, second = ([one.maps for one in store.sets] + [[]])[:2]
    if first and second and not all(own[0].from_poses for own in (first, second)):
        fixed, moving = (second[0], first[0]) if second[0].from_poses else (first[0], second[0])
        target = fixed.frame.volume(fixed.blend.volume) if fixed.frame else fixed.blend.volume
        moving.frame = register(target, moving.blend.volume, fixed.radius)


@dataclass(frozen=True)
class _Census:
    """Finds the molecules of a set, one after another."""

    problem: VolumeProblem
    source: StoredSet
    out: StoredSet
    held: HeldOut
    rng: np.random.Generator

    def volumes(self, settings: Settings) -> list[AcceptedVolume]:
        """The picks that one volume does not explain get to try another.

        Both its starts must find one body, which is not the first's.
        If it is, then those picks differ in something else, such as their neighbours, and the first
        is for them too.
        """
        sound, likely = self.source.fault == 0, self.source.likely_particles
        if likely.sum() < FEWEST_PARTICLES or not (whole := self._fitted(sound, settings)):
            return []
        # With a wrong CTF the picks differ by their defocus, which would pass for anything.
        wrong_ctf = whole.wrong_signs or bool(self.source.ctf_fault)
        whole = whole.with_modes(settings.modes or (0 if wrong_ctf else settings.modes), self.rng)
        alone = wrong_ctf or whole.flat
        if not (first := self._accepted(whole, sound, settings, one_molecule=alone)):
            return []
        found, plain = [first], replace(settings, modes=0, volume=None, symmetry="C1")
        while first.trial.gains and not alone and len(found) < MOST_VOLUMES:
            free = self._unexplained(found)
            if free is None or not (further := self._fitted(free, plain)):
                break
            same = [agreement(one.fitted.model, further.model).one_molecule for one in found]
            if same == [True] and first.trial.suitability.mixed:
                return [self._accepted(whole, sound, settings, one_molecule=True) or first]
            if any(same) or not (one := self._accepted(further, free, plain)):
                break
            if further.flat or not further.confirmation.one_molecule:
                # They hold something that recurs, so it would be rash to call them junk.
                found[0] = (
                    applied(first.fitted, first.trial, self.source, self.out)
                    if len(found) == 1
                    else first
                )
                break
            for earlier in found:
                earlier.explained.trust[free] *= 1 - one.explained.trust[free]
            left = 1 - sum(earlier.explained.trust for earlier in found)
            np.minimum(one.explained.trust, left, out=one.explained.trust)
            found.append(one)
        return found

    def _unexplained(self, found: list[AcceptedVolume]) -> Array | None:
        """A mask of the picks that these volumes leave, if they are enough for another molecule.

        Some junk is usual, so those that the decoys reject must be twice as many.
        """
        sound, likely = self.source.fault == 0, self.source.likely_particles
        unsuited = (sum(one.explained.trust for one in found) < 0.5) & sound
        enough = max(FEWEST_PARTICLES, LEAST_SHARE * likely.sum())
        if len(found) == 1 and (probability := found[0].verdict.probability) is not None:
            rejected = (probability < 0.5) & sound
            if (rejected & likely).sum() >= 2 * enough:
                return rejected | unsuited
        return unsuited if (unsuited & likely).sum() >= enough else None

    def _tried(self, model: VolumeModel, chosen: Array, one_molecule: bool = False) -> Trial:
        held = self.held.take(chosen[self.held.rows])
        return try_volume(model, self.problem, self.source, self.out, held, one_molecule)

    def _fitted(self, chosen: Array, settings: Settings) -> FittedVolume | None:
        """The volume of a mask of the picks, if some of them are held out to judge it."""
        source, problem, rng, rows = self.source, self.problem, self.rng, np.flatnonzero(chosen)
        if chosen[self.held.rows].sum() < FOLDS:
            return None

        def promising(model: VolumeModel) -> bool:
            return bool(settings.volume) or self._tried(model, chosen).gains

        def seeder_of(own: Array) -> Seeder:
            return inputs.seeder_of(self.out, inputs.seed_rows(source, own, rng), problem.extent)

        prior = inputs.first_prior(
            source, problem.hints[inputs.seed_rows(source, rows, rng)], settings
        )
        rotations = inputs.input_rotations(source)
        return fit_volume(
            problem, rows, seeder_of, rotations, prior, settings.symmetry, promising, rng
        )

    def _accepted(
        self, fitted: FittedVolume, chosen: Array, settings: Settings, one_molecule: bool = False
    ) -> AcceptedVolume | None:
        """The volume, if the held-out images of a mask bear it out."""
        trial = self._tried(fitted.model, chosen, one_molecule)
        if trial.suitability.mixed and np.median(fitted.refinement.evidence) > SURE_EVIDENCE:
            rival = self._purified(fitted, trial).with_modes(settings.modes, self.rng)
            if (again := self._tried(rival.model, chosen)).suitability.alone:
                fitted, trial = rival, again
        if not (trial.gains or settings.volume):
            return None
        of_all = chosen[self.source.fault == 0].all()
        rng = (
            self.rng
            if of_all and trial.gains and fitted.confirmed and not self.source.ctf_fault
            else None
        )
        return applied(fitted.with_held_out(), trial, self.source, self.out, rng)

    def _purified(self, fitted: FittedVolume, trial: Trial) -> FittedVolume:
        """The volume of the images that it suits best, in case the others are another molecule."""
        alone = replace(trial.suitability.contest, challenger=np.eye(3)[2:])
        trial = replace(trial, suitability=replace(trial.suitability, contest=alone))
        for _ in range(PURIFYING_ROUNDS):
            fitted = fitted.with_modes(0, self.rng)
            one = fitted.refinement
            assert one.fits
            ratios = applied(fitted, trial, self.source, self.out).log_ratios[one.rows]
            fitted = fitted.restricted(ratios >= split_in_two(ratios[one.fits.evidence > 0]))
        return fitted


def _store(found: AcceptedVolume, out: StoredSet) -> None:
    fitted, model, stored = found.fitted, found.fitted.model, out.create_volume()
    weights = found.trial.suitability.weights[:, [2, 1]].astype(np.float32)
    stored.write(VolumeBlend(model.whole, weights, found.trial.offset), found.explained)
    assert model.fsc is not None
    stored.fsc, stored.radius, stored.from_poses = model.fsc, model.radius, fitted.from_poses
    stored.symmetry, stored.frame = fitted.symmetry, fitted.back
    stored.flat, stored.independent_fsc = fitted.flat, fitted.confirmation.fsc
    stored.confirmed = fitted.confirmed and not out.ctf_fault
    if fitted.wrong_signs:
        out.ctf_fault = out.ctf_fault or sign_fault(model.transfer.phase_flipped).value
