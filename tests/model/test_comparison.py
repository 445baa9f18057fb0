"""What held-out picks say of two models, and of the template that picked them."""

from dataclasses import replace

import numpy as np
import pytest
from model.faint_picks import BLOBS, GAIN, as_picks, faint_picks, model_of
from volume.gaussians import Blobs, complex_noise, random_rotations

from smhdenoise.arrays import real_view
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.model.comparison import Gain, compare
from smhdenoise.model.template import holds_only_template
from smhdenoise.observations.observed import Observations
from smhdenoise.runtime import Runtime


@pytest.mark.parametrize("n", [3, 6, 100])
def test_chance_passes_once_in_700_however_few_the_picks(n):
    passed = [Gain.of(row).significant for row in np.random.default_rng(n).normal(size=(20_000, n))]
    assert 12 < sum(passed) < 45


def test_the_true_map_beats_another_and_neither_its_noise_nor_its_symmetry_counts():
    blobs = Blobs.random(4).repeated(point_group("C3"))
    true = model_of(blobs)
    alike = replace(true, symmetry="C3"), replace(true, noise=true.noise / 2)
    models = [true, *alike, model_of(Blobs.random(12, seed=1))]
    with Runtime(1) as runtime:
        *same, other = compare(models, faint_picks(400, blobs=blobs), 4, 0, runtime)
    assert [loss.mean for loss in same] == [0, 0, 0] and other.significant


@pytest.mark.parametrize("seed", range(2))
def test_noise_that_a_template_chose_is_told_from_particles_that_are_as_faint(seed):
    """Of 40,000 boxes of noise, the picker keeps the 400 that match any of its views best."""
    faint = Blobs(BLOBS.centers, 0.7 * BLOBS.masses)
    views = real_view((faint.slices(random_rotations(300, 9)) * GAIN).astype(np.complex64))
    noise = complex_noise((40_000, len(GAIN)), seed)
    matches = (real_view(noise) @ (views / np.linalg.norm(views, axis=1)[:, None]).T).max(axis=1)
    picked = as_picks(Observations(noise[np.argsort(-matches)[:400]], np.tile(GAIN, (400, 1))))
    model, rng = model_of(faint, empty=0.01), np.random.default_rng(seed)
    assert holds_only_template(model, picked, 4, rng)
    assert not holds_only_template(model, faint_picks(400, seed=seed, blobs=faint), 4, rng)
