"""Every claim beats its dull explanation, and the score means what it says."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.variation.circumstances import DULL_SHARE, explained_share
from smhdenoise.particles import ArrayImages
from smhdenoise.pipeline.reconstruct.structure import coordinates_of, structure_of
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.pipeline.volumes.strangers import Views
from smhdenoise.report.threshold import _outcomes
from smhdenoise.simulation import Kind, phantom, simulate


def volumes(result):
    return result.found("volumes", "filter")


def structure(result):
    return structure_of(Store(result.groups["filter"]))


def test_a_flat_specimen_is_denoised_and_gets_no_map(denoised):
    stack = simulate(n=400, box=32, snr=1, shape="hinge", shift=0.02)
    result = denoised(stack.particles())
    assert volumes(result) == [] and structure(result) is None
    assert "lie flat" in result.warnings
    assert result.snr(stack.clean) > 15 and (result.scores >= 0.5).mean() > 0.97
    coordinates = coordinates_of(Store(result.groups["filter"]), None)
    assert abs(stats.spearmanr(coordinates[:, 0], stack.states)[0]) > 0.9
    further = result.applied(stack.particles().take(slice(60)))
    assert structure(further) is None and not further.warnings
    again = coordinates_of(Store(further.groups["filter"]), None)
    assert np.sqrt(np.mean((again - coordinates[:60])[:, 0] ** 2)) < 0.3


def test_the_views_of_a_flat_rod_lie_all_round_it(denoised):
    result = denoised(simulate(n=500, box=32, snr=2, shape="rod").particles())
    (volume,) = volumes(result)
    assert volume["coverage"] > 0.7 and structure(result).confirmed and not result.warnings


def test_picks_on_either_lobe_are_one_molecule(denoised):
    stack = simulate(n=500, box=48, snr=0.2, shape="dumbbell", shift=0.02, ctf=True, pixel_size=4)
    result = denoised(stack.particles())
    assert [v["modes"] for v in volumes(result)] == [0]
    errors = np.hypot(*(structure(result).origins + stack.shifts).T)
    assert np.quantile(errors, 0.9) < 2 < np.hypot(*stack.shifts.T).mean() / 2


def test_a_map_of_noise_is_not_confirmed(denoised):
    stack = simulate(n=500, box=32, snr=0.05, shift=0.02)
    result = denoised(stack.particles(), volume=True)
    assert [v["confirmed"] for v in volumes(result)] == [False]
    assert not result.summary["filter"]["calibrated"] and not structure(result).confirmed


def test_a_change_that_follows_the_defocus_is_no_mode(denoised):
    """Here the far images have lost their detail, which is no state of the molecule."""
    stack = simulate(n=500, box=32, snr=4, ctf=True, pixel_size=8)
    k = np.hypot(np.fft.fftfreq(32)[:, None], np.fft.rfftfreq(32))
    blur = np.exp(-np.multiply.outer((stack.ctf["defocus_u"] / 1e4 - 0.9) * 12, k**2))
    images = stack.images - stack.clean + np.fft.irfft2(np.fft.rfft2(stack.clean) * blur)
    particles = replace(stack.particles(), images=ArrayImages(images))
    result = denoised(particles)
    assert [v["modes"] for v in volumes(result)] == [0]
    forced = structure(result.again(modes=1)).coordinates[:, 0]
    assert abs(np.corrcoef(forced, stack.ctf["defocus_u"])[0, 1]) > 0.7


def test_a_coordinate_is_explained_by_where_the_pick_fell_and_not_by_chance():
    rng, n = np.random.default_rng(0), 600
    rotations, lobe = Rotation.random(n, rng=rng).as_matrix(), rng.choice([-1.0, 1], n)
    shifts = 0.1 * lobe[:, None] * rotations[:, 1::-1, 2] + rng.normal(0, 0.01, (n, 2))
    poses = Poses.at(rotations, shifts)
    of_lobe, of_state = (
        explained_share(replace(poses, coordinates=values[:, None]), None)
        for values in (lobe, rng.normal(size=n))
    )
    assert of_lobe > DULL_SHARE and abs(of_state) < 0.03


@pytest.fixture(scope="module")
def dirty(denoised):
    junk = {"empty": 0.06, "ice": 0.05, "fragments": 0.07, "aggregates": 0.04}
    stack = simulate(n=1000, box=32, snr=0.6, shift=0.02, contrast=0.15, **junk)
    return stack, denoised(stack.particles())


def test_the_share_of_junk_is_the_true_one(dirty):
    stack, result = dirty
    junk = stack.kinds != Kind.PARTICLE
    assert result.summary["filter"]["calibrated"]
    assert result.estimated("junk_share") == pytest.approx(junk.mean(), abs=0.04)
    assert (result.scores[~junk] >= 0.5).mean() > 0.96 and (
        result.scores[junk] >= 0.5
    ).mean() < 0.15


def test_the_expected_purity_and_loss_are_the_true_ones(dirty):
    stack, result = dirty
    stored, real = Store(result.groups["filter"]).sets[0], stack.kinds == Kind.PARTICLE
    kept = np.array([result.scores >= threshold for threshold in (0.1, 0.5, 0.6)])
    purity, loss = _outcomes(stored.odds, stored.probability, kept.sum(axis=1))
    assert purity == pytest.approx((kept & real).sum(axis=1) / kept.sum(axis=1), abs=0.04)
    assert loss == pytest.approx(1 - kept[:, real].mean(axis=1), abs=0.04)


@pytest.mark.parametrize(("kind", "share"), [(Kind.EMPTY, 0.05), (Kind.ICE, 0.15)])
def test_no_particle_is_drawn_where_there_is_none(dirty, kind, share):
    stack, result = dirty
    energy, rejected = (result.images**2).sum(axis=(1, 2)), result.scores < 0.5
    rows = (stack.kinds == kind) & (rejected | (kind == Kind.EMPTY))
    assert energy[rows].mean() < share * energy[stack.kinds == Kind.PARTICLE].mean()


def test_a_second_volume_of_the_same_molecule_is_not_shown(denoised, monkeypatch):
    """The first volume is made to turn away half of the picks, as their neighbours can make it."""
    monkeypatch.setattr(
        Views, "foreign", lambda _, evidence, bar=None: np.arange(len(evidence)) % 2 == 0
    )
    (volume,) = volumes(denoised(simulate(n=600, box=24, snr=3).particles()))
    assert volume["particles"] > 580


def test_picks_that_hold_only_a_trace_of_something_are_junk_and_no_molecule(denoised, monkeypatch):
    """As those of a template do. They are made to look foreign."""
    stack = simulate([phantom(32, seed=seed) for seed in (0, 0, 5)], n=750, box=32, snr=0.7)
    traces = stack.molecules == 2
    stack.images[traces] -= 0.85 * stack.clean[traces]
    monkeypatch.setattr(Views, "foreign", lambda *_, **__: traces)
    result = denoised(stack.particles())
    assert len(volumes(result)) == 1 and result.summary["filter"]["calibrated"]
    assert (result.scores[traces] < 0.5).mean() > 0.5


def test_a_wiener_filters_result_is_no_worse_than_itself_and_is_not_called_clean(denoised):
    stack = simulate(n=600, box=32, snr=0.02, ctf=True, colored=True)
    result = denoised(stack.particles(), volume=False)
    assert result.estimated("gain_over_wiener_db") == pytest.approx(0, abs=0.3)
    assert "too noisy for the graph" in result.warnings
