"""Find the volumes behind a set's views, and blend them into the filter's result."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.detail import with_detail
from smhdenoise.estimators.volume.fit import FittedVolume, fit_volume
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.frames.symmetry import cryosparc_frame
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.refinement import FAINTEST_EVIDENCE, SURE_EVIDENCE, VolumeProblem
from smhdenoise.estimators.volume.seed import Seeder
from smhdenoise.estimators.volume.variation.search import Request
from smhdenoise.imaging.ctf_check import sign_fault
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.filter.measuring import HeldOut
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.pipeline.volumes import faint, inputs
from smhdenoise.pipeline.volumes.applying import AcceptedVolume, applied, judge_all_picks, rescore
from smhdenoise.pipeline.volumes.blending import VolumeBlend
from smhdenoise.pipeline.volumes.census import Census, Count
from smhdenoise.pipeline.volumes.comparison import Trial, try_volume
from smhdenoise.pipeline.volumes.contest import FEWEST_PARTICLES
from smhdenoise.pipeline.volumes.strangers import counts_by_view
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.significance import SIGNIFICANCE
from smhdenoise.validation.split import FOLDS


def add_volumes(
    source: StoredSet, out: StoredSet, held: HeldOut, settings: Settings, runtime: Runtime
) -> list[AcceptedVolume]:
    """Store each volume that gains on the filter so far, which `out` holds; the commonest first."""
    rng = np.random.default_rng([settings.seed, source.number, 3])
    need = memory.for_volume(len(source), source.wide.band.limit, source.radius, runtime)
    memory.require([need], source.store.n, source.store.box, runtime)
    found = _Volumes(inputs.problem_of(source, runtime), source, out, held, settings, rng).all()
    for one in found:
        _store(one, out)
    rulings = [one.ruling for one in found]
    out.fitted.volumes_judge_all = all_picks = judge_all_picks(rulings, source)
    rescore(rulings, source, out, all_picks)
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
class _Volumes:
    """Fits the volumes of a set, and has its held-out images try them."""

    problem: VolumeProblem
    source: StoredSet
    out: StoredSet
    held: HeldOut
    settings: Settings
    rng: np.random.Generator

    def all(self) -> list[AcceptedVolume]:
        """The commonest first. Only that has modes."""
        source = self.source
        if source.likely_particles.sum() < FEWEST_PARTICLES:
            return []
        sound = source.fault == 0
        whole = self._fitted(sample := sound & source.sampled, True)
        if not (whole := self._checked_on_raw_images(sample, whole)):
            return []
        # With a wrong CTF the picks differ by their defocus, which would pass for anything.
        wrong_ctf = whole.wrong_signs or bool(source.ctf_fault)
        unposed = whole.faint and whole.refinement.evidence.mean() < FAINTEST_EVIDENCE
        whole = self._varied(whole) if self.settings.modes or not (wrong_ctf or unposed) else whole
        alone = wrong_ctf or whole.flat
        trial = self._tried(whole.model, whole.refinement.rows, alone)
        unsuited = np.zeros(len(source), bool)
        if trial.gains and trial.suitability.mixed:
            unsuited = applied(whole, trial, source, self.out).ruling.explained.trust < 0.5
        count = (
            Count([]) if alone else Census(source, self._fitted, self.rng).count(whole, unsuited)
        )
        if count.molecules:
            first, *others = count.molecules
            fits = [self._varied(first), *others]
            trials = [self._tried(one.model, one.refinement.rows, True) for one in fits]
            if any(trial.gains for trial in trials):
                return [
                    self._accepted(*pair, is_class=True) for pair in zip(fits, trials, strict=True)
                ]
        if count.all_alike and trial.suitability.mixed:
            # Its picks differ in something else, such as their neighbours, so it is for them all.
            trial = self._tried(whole.model, whole.refinement.rows, alone := True)
        if not (trial.gains or self.settings.volume):
            return []
        if not source.sampled.all():
            whole = whole.applied_to(np.flatnonzero(sound), self.rng)
            trial = self._tried(whole.model, whole.refinement.rows, alone)
        # It would be rash to call junk what recurs.
        return [self._accepted(whole, trial, calibrated=not count.unsettled)]

    def _tried(self, model: VolumeModel, rows: Array, one_molecule: bool = False) -> Trial:
        held = self.held.take(np.isin(self.held.rows, rows))
        return try_volume(model, self.problem, self.source, self.out, held, one_molecule)

    def _fitted(self, chosen: Array, first: bool) -> FittedVolume | None:
        """The volume of a mask of the picks, if some of them are held out to judge it.

        first : whether it is of the first molecule, which the settings describe.
        """
        source, problem, rng, rows = self.source, self.problem, self.rng, np.flatnonzero(chosen)
        if chosen[self.held.rows].sum() < FOLDS:
            return None

        def promising(model: VolumeModel) -> bool:
            return bool(first and self.settings.volume) or self._tried(model, rows).gains

        def seeder_of(own: Array) -> Seeder:
            return inputs.seeder_of(self.out, inputs.seed_rows(source, own, rng), problem.extent)

        hints = problem.hints[inputs.seed_rows(source, rows, rng)]
        prior, rotations = (
            inputs.first_prior(source, hints, self.settings),
            inputs.input_rotations(source),
        )
        symmetry = self.settings.symmetry if first or self.settings.symmetry == "C1" else None
        return fit_volume(problem, rows, seeder_of, rotations, prior, symmetry, promising, rng)

    def _checked_on_raw_images(
        self, chosen: Array, known: FittedVolume | None
    ) -> FittedVolume | None:
        """The volume of a mask of the picks. known : the one that their views gave, if any.

        Where the picks are so faint that it may be wrong, the map of their raw images replaces it.
        If their halves agree on none, it stays, but is not confirmed.
        """
        source, problem, rows = self.source, self.problem, np.flatnonzero(chosen)
        evidence = (known.refinement.evidence if known else source.evidence[rows]).mean()
        if (known and (known.from_poses or known.flat)) or source.ctf_fault:
            return known
        confirmed = known and known.confirmation.holds and evidence > FAINTEST_EVIDENCE
        sure = rows[source.odds[rows] > -SIGNIFICANCE]
        if confirmed or evidence > 2 * SURE_EVIDENCE or not faint.are_enough(sure, problem):
            return known
        prior = inputs.first_prior(source, problem.hints[rows], self.settings)
        prior = replace(prior, shift=known.model.prior.shift) if known else prior
        found = faint.from_raw_images(problem, sure, prior, self.settings.symmetry, self.rng)
        if found and found.only_template:
            problem.runtime.warn(
                "The picks may hold nothing but the template that picked them: they all match the "
                "map about equally well, where real particles would differ by their noise. Pick "
                "again without a template, or with a higher threshold."
            )
        elif found and found.agreement.holds:
            return faint.as_fitted(found, problem, rows, prior, self.rng)
        return known and replace(known, confirmation=replace(known.confirmation, of_this_map=False))

    def _varied(self, fitted: FittedVolume) -> FittedVolume:
        focus = inputs.focus_of(self.out, fitted, self.problem.runtime)
        return fitted.with_variation(
            Request(self.settings.modes, self.settings.manifold, focus), self.rng
        )

    def _accepted(
        self, fitted: FittedVolume, trial: Trial, calibrated: bool = True, is_class: bool = False
    ) -> AcceptedVolume:
        """calibrated : whether decoys may score its picks."""
        calibrated = calibrated and trial.gains and fitted.confirmed and not self.source.ctf_fault
        rng = self.rng if calibrated else None
        fitted = fitted.with_held_out().with_states_if_confirmed()
        images = None if fitted.flat else inputs.unbinned_of(self.source, self.problem)
        detail = with_detail(fitted.refinement, images, self.source.widest)
        return applied(fitted, trial, self.source, self.out, rng, is_class, detail)


def _store(found: AcceptedVolume, out: StoredSet) -> None:
    fitted, model, stored = found.fitted, found.fitted.model, out.create_volume()
    weights = found.trial.suitability.weights[:, [2, 1]].astype(np.float32)
    assert found.detail
    ruling = found.ruling
    if found.detail.volume.grid != model.whole.grid:
        # The last row holds from there on. That detail is filtered already, and has no rival.
        weights = np.vstack([weights, np.array([1, 0], np.float32)])
    stored.write(VolumeBlend(found.detail.volume, weights, found.trial.offset), ruling.explained)
    stored.fsc, stored.radius, stored.from_poses = found.detail.fsc, model.radius, fitted.from_poses
    stored.symmetry, stored.frame = fitted.symmetry, fitted.back
    if out.store.from_cryosparc and not fitted.from_poses:
        stored.frame = cryosparc_frame(fitted.symmetry)
    stored.flat, stored.independent_fsc = fitted.flat, fitted.confirmation.fsc
    stored.fitted.write(model, found.judge)
    if ruling.is_class:
        stored.members = ruling.claims > 0
        stored.fitted.by_view = counts_by_view(out, ruling.verdict.odds > 0)
    if (manifold := model.whole.manifold) and manifold.discrete:
        stored.states = manifold.places
    stored.confirmed = fitted.confirmed and not out.ctf_fault
    if fitted.wrong_signs:
        out.ctf_fault = out.ctf_fault or sign_fault(model.transfer.phase_flipped).value
