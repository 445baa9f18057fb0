"""The start from raw images: two blobs, their symmetry, and the check on two halves."""

import numpy as np
import pytest
from model.faint_picks import BAND, BLOBS, GAIN
from volume.gaussians import RADIUS, Blobs, observed, random_rotations

from smhdenoise.alignment.prior import Prior
from smhdenoise.estimators.volume.confirmation import agreement_in_place
from smhdenoise.estimators.volume.frames.registration import register
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.estimators.volume.refinement import VolumeProblem
from smhdenoise.estimators.volume.support import Extent
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded, packed
from smhdenoise.pipeline.volumes.faint import as_fitted, from_raw_images
from smhdenoise.runtime import Runtime
from smhdenoise.validation.split import Split


def started(blobs, n, symmetry=None):
    images, rng = observed(blobs.slices(random_rotations(n)) * GAIN, 1), np.random.default_rng(0)
    transfer = Transfer(BAND, (BAND.fold / GAIN.max()) ** 2, np.ones(len(BAND)), 1, False)
    rows, split, hints = np.arange(n), Split.draw(n, np.arange(n), rng), np.zeros((n, 2))
    with Runtime(1) as runtime:
        recorded, extent = Recorded(packed(images.data), None), Extent(RADIUS)
        problem = VolumeProblem(recorded, transfer, hints, split, extent, runtime)
        found = from_raw_images(problem, rows, Prior(), symmetry, rng)
        agreed = found and found.agreement.holds
        return as_fitted(found, problem, rows, Prior(), rng) if agreed else None


@pytest.mark.parametrize(
    ("true", "given"), [("C1", None), ("C2", "C2"), ("D2", None), ("C1", "C5")]
)
def test_two_starts_from_blobs_find_the_molecule_and_no_symmetry_but_its_own(true, given):
    group = point_group(true)
    sharp = Blobs(BLOBS.centers, 0.7 * np.sqrt(len(group)) * BLOBS.masses, 0.025).repeated(group)
    fitted = started(sharp, 5500, given)
    truth, found = sharp.volume(), fitted.model.whole
    assert fitted.confirmed and fitted.symmetry == true
    assert (
        agreement_in_place(truth, register(truth, found, RADIUS).volume(found), RADIUS).mean > 0.7
    )


def test_a_ball_gives_no_map():
    assert started(Blobs(np.zeros((1, 3)), np.ones(1), 0.08), 3700) is None
