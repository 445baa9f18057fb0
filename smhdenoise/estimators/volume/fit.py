"""Which starts are refined, on how many images, and for how long."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import Agreement, agreement
from smhdenoise.estimators.volume.convergence import beats, converged
from smhdenoise.estimators.volume.flatness import is_flat
from smhdenoise.estimators.volume.frames.groups import Placed
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.judging import even_odds_of, likely_particles, without_junk
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.refinement import UNSETTLED, Refinement, VolumeProblem
from smhdenoise.estimators.volume.seed import Seeder
from smhdenoise.estimators.volume.signs import signs_are_wrong
from smhdenoise.estimators.volume.starts import Side, Start, Starter
from smhdenoise.estimators.volume.symmetrizing import with_found_symmetry, with_given_symmetry
from smhdenoise.estimators.volume.turning import turned_over
from smhdenoise.estimators.volume.variation.search import (
    Request,
    find_variation,
    finished,
    with_variation,
)

#: The images on which the two starts converge, both together.
FIRST_SAMPLE = 2500
#: Faint images get a larger sample after that: as many as hold this much evidence in all, in nats,
#: up to MOST_REFINED.
SAMPLE_EVIDENCE = 150_000
MOST_REFINED = 20_000
#: A symmetry that was asked for may cost this share of the evidence. So little is a part that
#: breaks it, which the modes can hold.
BROKEN = 0.05


@dataclass(frozen=True)
class FittedVolume:
    """refinement : finished on all rows. Its model has the modes.
    back : the motion into the frame of the input's poses, if it has been left.
    from_poses : whether they were the start. symmetry : the point group that was imposed.
    even_odds : the evidence at which a pick is as likely empty as not.
    confirmation : its agreement with an independent start, on particles that they do not share.
    flat : whether a flat specimen explains the images as well. The volume then holds no depth.
    wrong_signs : whether the images refute the signs of their CTFs.
    symmetry_found : whether the symmetry was left to the images, and not given.
    faint : whether it came from the raw images, and not from their views.
    """

    refinement: Refinement
    back: Motion | None
    from_poses: bool
    symmetry: str
    even_odds: float
    confirmation: Agreement
    flat: bool
    wrong_signs: bool
    symmetry_found: bool
    faint: bool = False

    @property
    def model(self) -> VolumeModel:
        return self.refinement.model

    @property
    def confirmed(self) -> bool:
        return self.confirmation.holds and not (self.flat or self.wrong_signs)

    def with_variation(self, request: Request, rng: np.random.Generator) -> "FittedVolume":
        """With the modes that are asked for, or else those that held-out images support."""
        rigid, in_doubt = self.refinement, self.symmetry_found and self.symmetry != "C1"
        found = find_variation(rigid, replace(request, symmetry_in_doubt=in_doubt), rng)
        if found and not found.volumes.count:
            plain = replace(self, refinement=with_variation(rigid, found))._without_symmetry()
            return plain.among(rigid.rows, rng).with_variation(request, rng)
        if (found or rigid.scattered) and (mended := turned_over(rigid)):
            rigid = without_junk(mended, self.even_odds).reconstructed(widen=False)
            found = find_variation(rigid, request, rng)
        if not (found := found and finished(found, request)):
            return replace(self, refinement=rigid)
        one = with_variation(rigid, found).posed(thorough=True, label="Placing")
        one = replace(
            without_junk(one, self.even_odds), model=replace(one.model, doubt=one.doubt(True))
        )
        return replace(self, refinement=one.reconstructed(widen=False))

    def among(
        self, rows: Array, rng: np.random.Generator, clean: Array | None = None
    ) -> "FittedVolume":
        """Refined anew without modes, on these ascending rows alone.

        clean : a mask of all picks. The others among the rows are only posed.
        """
        one, model = self.refinement, replace(self.model, whole=self.model.whole.rigid)
        rigid = replace(one, model=model, poses=one.poses.with_coordinates(0))
        belonging = np.ones(len(rows), bool) if clean is None else clean[rows]
        sample = np.sort(rng.permutation(rows[belonging])[:MOST_REFINED])
        one = converged(rigid.among(sample).extended(sample), recenter=not self.from_poses)
        one, even_odds = _completed(replace(one.extended(rows), belonging=belonging), rows, rng)
        one, confirmation = one.reconstructed(), self.confirmation
        # Two starts confirm only the map that they gave. A flat class keeps its map, unconfirmed.
        if self.flat or not agreement(self.model, one.model).holds:
            confirmation = replace(confirmation, of_this_map=False)
        found = replace(
            self, refinement=one, even_odds=even_odds, confirmation=confirmation, flat=False
        )
        if self.symmetry_found and self.symmetry != "C1" and not confirmation.of_this_map:
            return found._without_symmetry().among(rows, rng, clean)
        return found

    def applied_to(self, rows: Array, rng: np.random.Generator) -> "FittedVolume":
        """On these ascending rows, which include its own. Each is posed once and inserted, and all
        else stays as it was found."""
        one, even_odds = _completed(self.refinement, rows, rng)
        return replace(self, refinement=one.reconstructed("Back-projecting"), even_odds=even_odds)

    def with_found_symmetry(self) -> "FittedVolume":
        """With any larger group that shows once the volume has only its own picks. It must be
        refined next."""
        one = self._without_symmetry().refinement
        held_out = one.rows[one.problem.split.held_out[one.rows]]
        wanted = self.symmetry_found and not self.back and self.confirmed and len(held_out)
        found = with_found_symmetry(one, held_out) if wanted else None
        if not found or len(point_group(found[1].name)) <= len(point_group(self.symmetry)):
            return self
        back = found[1].motion.inverse() if self.from_poses else None
        return replace(self, refinement=found[0], symmetry=found[1].name, back=back)

    def _without_symmetry(self) -> "FittedVolume":
        """The same in C1. It must be refined next."""
        model = replace(self.model, prior=replace(self.model.prior, group=point_group("C1")))
        return replace(self, refinement=replace(self.refinement, model=model), symmetry="C1")

    def with_states_if_confirmed(self) -> "FittedVolume":
        """Discrete states of a map that may be wrong can be two ways of fitting the same particle.
        They still denoise, but are shown only as modes."""
        whole = self.model.whole
        if self.confirmed or not whole.manifold:
            return self
        whole = replace(whole, manifold=replace(whole.manifold, discrete=False))
        model = replace(self.model, whole=whole)
        return replace(self, refinement=replace(self.refinement, model=model))

    def with_held_out(self) -> "FittedVolume":
        """With the held-out images inserted too, once they have judged it."""
        return replace(self, refinement=self.refinement.with_held_out())


def fit_volume(
    problem: VolumeProblem,
    rows: Array,
    seeder_of: Callable[[Array], Seeder],
    rotations: Array | None,
    prior: Prior,
    symmetry: str | None,
    promising: Callable[[VolumeModel], bool],
    rng: np.random.Generator,
) -> FittedVolume | None:
    """The volume of these ascending rows, without modes.

    seeder_of : gives the seeder of some of the rows.
    rotations : (n, 3, 3) the input's poses, if any.
    symmetry : the point group; None for any that the images bear out.
    promising : is asked whether the volume of the first sample is worth the rest of the images, if
        the starts disagree. If it is not, there is no volume.
    """
    held_out = problem.split.held_out[rows]
    order, held_out = rng.permutation(rows[~held_out]), rows[held_out]

    # 1. Two starts on disjoint particles, from the input's poses or from the views.
    sides = [Side(own, seeder_of(np.sort(own))) for own in (order[0::2], order[1::2])]
    starter = Starter(problem, prior, FIRST_SAMPLE // 2, rotations, held_out, rng)
    start, witness, agreed = starter.compete(sides)
    best, given = start.refinement, start.from_poses
    problem.runtime.note("  Volume: " + ("from the input's poses" if given else "from the views"))
    group_given, first = len(point_group(symmetry or "C1")) > 1, np.sort(order[:FIRST_SAMPLE])
    if group_given or not agreed:
        best = converged(best.extended(first).after_round(), recenter=not given)

    # 2. A symmetry that was given, unless the held-out images refute it. A blob would gain by any
    # symmetry, so one is looked for only in a map that the starts agree on.
    group = None
    if symmetry and group_given:
        symmetric, group = with_given_symmetry(
            best, symmetry, None if given else start.side.seeder, rng
        )
        refuted = beats(best, symmetric := converged(symmetric), held_out, BROKEN)
        best, group = (best, None) if refuted else (symmetric, group)
    elif symmetry is None and agreed:
        best, group = with_found_symmetry(best, held_out) or (best, None)

    # 3. More images, if they are faint.
    doubtful = not agreed and best.jumped >= UNSETTLED
    if len(order) > FIRST_SAMPLE and doubtful and not promising(best.model):
        return None
    size = int(np.clip(SAMPLE_EVIDENCE / max(best.evidence.mean(), 1), FIRST_SAMPLE, MOST_REFINED))
    if grown := min(size, len(order)) > len(best.rows):
        best = best.extended(np.sort(order[:size])).after_round()
    if grown or (group and not group_given):
        best = converged(best, recenter=not given)
    wrong_signs = signs_are_wrong(best)
    confirmation = _confirmation(best, start.side, witness, group, rng)

    # 4. A symmetry that shows only now. It may be what the two starts need to agree.
    again = symmetry is None and not group and (size > FIRST_SAMPLE or not agreed)
    if again and not wrong_signs and (found := with_found_symmetry(best, held_out)):
        symmetric, confirmed = converged(found[0], recenter=not given), confirmation
        if not confirmation.holds:
            confirmed = _confirmation(symmetric, start.side, witness, found[1], rng)
        if confirmation.sure_body or confirmed.holds:
            best, group, confirmation = symmetric, found[1], confirmed
    if size > FIRST_SAMPLE and confirmation.holds and not wrong_signs:
        best = converged(best.limited_to(likely_particles(best, rng)), recenter=not given)

    # 5. All images, in the whole band, since their FSC may reach much further.
    best, even_odds = _completed(best, rows, rng)
    flat, best = is_flat(best, confirmation.holds), best.reconstructed("Back-projecting")
    back, name = group.motion.inverse() if group and given else None, group.name if group else "C1"
    return FittedVolume(
        best, back, given, name, even_odds, confirmation, flat, wrong_signs, symmetry is None
    )


def fit_faint_volume(
    start: Refinement, symmetry: str, confirmation: Agreement, rng: np.random.Generator
) -> FittedVolume:
    """As `fit_volume`, from a map of the raw images.

    It is not refined any further, since rounds on each image's few best poses would undo it.
    """
    start.problem.runtime.note("  Volume: from the raw images")
    one, even_odds = _completed(start.after_round(), start.rows, rng)
    flat, one = is_flat(one, True), one.reconstructed("Back-projecting")
    claims = symmetry, even_odds, confirmation, flat, signs_are_wrong(one)
    return FittedVolume(one, None, False, *claims, symmetry_found=False, faint=True)


def _completed(one: Refinement, rows: Array, rng: np.random.Generator) -> tuple[Refinement, float]:
    """With all these rows posed and weighed, ready for the whole band; and its even odds."""
    one = one.extended(rows).posed(thorough=True, label="Posing")
    model, even_odds = replace(one.model, doubt=one.doubt(True)), even_odds_of(one, rng)
    limit = one.problem.transfer.band.limit
    return replace(without_junk(one, even_odds), model=model, next_limit=limit), even_odds


def _confirmation(
    best: Refinement, side: Side, witness: Start, group: Placed | None, rng: np.random.Generator
) -> Agreement:
    """The volume, made again from the images of its own side, against the other side's.

    A witness that falls short gets what the volume has had: more images, and the symmetry.
    """
    own = best.among(side.sample(FIRST_SAMPLE)).reconstructed().model
    if (found := agreement(own, (other := witness.refinement).model)).holds:
        return found
    if len(more := witness.side.sample(min(len(best.rows), FIRST_SAMPLE))) > len(other.rows):
        other = converged(other.extended(more).after_round())
    if group:
        other = converged(with_given_symmetry(other, group.name, witness.side.seeder, rng)[0])
    return found if other is witness.refinement else agreement(own, other.model)
