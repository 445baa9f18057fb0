"""The M-step, the folds, the landmarks' centres, and whole fits."""

from copy import copy

import numpy as np
import pytest
from landmarks import blobs
from landmarks.blobs import BAND, BASIS, VIEWS, relative_error
from numpy.testing import assert_allclose, assert_array_equal

from smhdenoise.alignment.prior import Prior
from smhdenoise.alignment.search import ShiftGrid
from smhdenoise.estimators.landmarks import em
from smhdenoise.estimators.landmarks.centering import (
    PULL,
    STEPS,
    recentering_shifts,
    shift_to_shear_ratio,
)
from smhdenoise.estimators.landmarks.em import LEAST_VARIANCE, LandmarkFit, sufficient_statistics
from smhdenoise.estimators.landmarks.fit import LandmarkProblem, fit_landmarks
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.runtime import Runtime
from smhdenoise.validation.split import FOLDS, Split


@pytest.fixture(scope="module")
def runtime():
    with Runtime(jobs=1) as entered:
        yield entered


@pytest.fixture
def fit(runtime):
    """A fit of 4 landmarks to 120 centred picks, after one iteration."""
    fit = LandmarkFit(
        BASIS, blobs.draw(120, 3.0)[0], np.arange(120) % FOLDS, 4, 0.0, np.random.default_rng(0)
    )
    fit.iterate(120, False, runtime)
    return fit


def centers(picks):
    return np.zeros((len(picks), 1, 2), np.float32)


def problem_of(picks, runtime):
    rng = np.random.default_rng(0)
    folds = Split.draw(len(picks), np.arange(len(picks)), rng).folds
    return LandmarkProblem(BASIS, picks, folds, 0.17, rng, runtime)


def of_spectra(spectra):
    shares = np.full(len(spectra), 1 / len(spectra))
    return Landmarks(BASIS, BASIS.expand(np.array(spectra)), shares, Prior())


def test_the_sufficient_statistics_are_those_of_a_plain_loop():
    aligner = blobs.aligner(blobs.landmarks(1.0, shift=0.02))
    picks, _ = blobs.draw(20, 1.0, 0.02)
    picks.data[:4] = blobs.noise(4, np.random.default_rng(3))
    posterior = aligner(picks)
    sums, occupancy, offsets = np.zeros((3, len(BASIS.m)), complex), np.zeros(3), np.zeros((3, 2))
    presence = aligner.landmarks.prior.weights(posterior.fits)
    for c, pick in enumerate(posterior.pick):
        mirrored, j = divmod(posterior.template[c], 3)
        weight = presence[pick] * posterior.weight[c] * posterior.amplitude[c]
        centered = BASIS.expand(picks.data[pick] * BAND.ramps(-posterior.shift[c, None]))[0]
        aligned = centered * posterior.mean_phases[c, BASIS.m].conj()
        y, x = posterior.shift[c]
        place = (x + 1j * y) * np.exp(1j * posterior.angle[c])
        if mirrored:
            aligned, place = aligned.conj(), place.conj()
        sums[j] += weight * aligned
        occupancy[j] += weight
        offsets[j] += weight * np.array([place.imag, place.real])

    parts = (picks.take(rows) for rows in (slice(7), slice(7, None)))
    first, second = (sufficient_statistics(aligner, part, centers(part), None) for part in parts)
    total = first + second

    assert_allclose(total.sums, sums, atol=1e-3)
    assert_allclose(total.occupancy, occupancy, rtol=1e-4)
    assert_allclose(total.offsets, offsets, atol=1e-5)
    assert_allclose(total.fits.evidence, posterior.fits.evidence, atol=1e-3)
    assert_allclose(total.shortlists[:, 0], posterior.shift[posterior.best], atol=1e-5)


def test_the_sums_of_clean_picks_give_back_the_landmarks():
    landmarks = blobs.landmarks(5.0)
    picks = blobs.as_picks(blobs.draw(30, 5.0)[1].clean)
    total = sufficient_statistics(blobs.aligner(landmarks, 128), picks, centers(picks), None)
    assert total.occupancy.sum() == pytest.approx(30, rel=0.01)
    assert relative_error(total.sums / total.occupancy[:, None], landmarks.points) < 0.02


def test_a_landmark_is_the_posterior_mean_given_the_other_folds(fit):
    prior = fit.pca
    precision = prior.mixture.T / np.maximum(prior.signal, LEAST_VARIANCE) @ prior.mixture
    sums, occupancy = (np.delete(a, 2, axis=0).sum(axis=0) for a in (fit.sums, fit.occupancy))
    for point, total, count in zip(fit.landmarks(2).points, sums, occupancy, strict=True):
        matrix = precision + count * np.eye(len(precision))
        assert_allclose(point, np.linalg.solve(matrix, total + precision @ prior.mean), atol=1e-3)


def test_a_fold_never_meets_the_sums_of_its_own_picks(fit, runtime, monkeypatch):
    """Each pick's landmarks are made as if its fold's sums were spoilt, and NaN would spread."""
    made, without, met = LandmarkFit.landmarks, {}, []

    def spoilt(fold):
        other = copy(fit)
        other.sums = fit.sums.copy()
        other.sums[fold] = np.nan
        landmarks = made(other, fold)
        without[id(landmarks)] = fold
        return landmarks

    def watched(aligner, picks, *shifts):
        own = fit.images.data[without[id(aligner.landmarks)] :: FOLDS]
        met.append((np.array_equal(picks.data, own), np.isfinite(aligner.landmarks.points).all()))
        return sufficient_statistics(aligner, picks, *shifts)

    monkeypatch.setattr(fit, "landmarks", spoilt)
    monkeypatch.setattr(em, "sufficient_statistics", watched)
    fit.iterate(120, False, runtime)

    assert met == [(True, True)] * FOLDS


def test_the_sums_of_a_fold_hold_only_its_own_picks(fit, runtime):
    fit.images.data[2::FOLDS] = 0
    fit.iterate(120, False, runtime)
    assert_array_equal(fit.sums.any(axis=(1, 2)), np.arange(FOLDS) != 2)


def test_splitting_drops_empty_landmarks_and_divides_the_fullest(fit):
    fit.occupancy[:] = [10, 0.1, 4, 3]
    fit.sums[:] = fit.occupancy[..., None] * blobs.landmarks(3.0).points[[0, 1, 1, 2]]
    before = fit.landmarks().points

    fit.split(4)

    after = fit.landmarks().points
    assert_allclose(fit.occupancy, [[5, 5, 4, 3]] * FOLDS)
    assert_allclose(after[2:], before[2:], atol=1e-4)
    assert all(0.01 < relative_error(half, before[0]) < 0.3 for half in after[:2])
    assert relative_error(after[0], after[1]) > 0.01


def test_recentring_brings_copies_of_a_view_to_one_centre():
    places = np.array([[0.012, 0], [-0.006, 0.01], [0, -0.012], [-0.008, -0.004], [0.002, 0.006]])
    angles = np.array([0, 1.0, 2.5, 4.0, 5.5])
    copies = [blobs.template(0, *pose) for pose in zip(angles, places, strict=True)]

    shifts = recentering_shifts(of_spectra(3 * np.array(copies)), np.zeros((5, 2)))

    def scatter(places):
        return np.std((places @ [1j, 1]) * np.exp(1j * angles))  # in the view's own frame

    assert scatter(places + shifts) < 0.2 * scatter(places)


def test_recentring_moves_landmarks_toward_their_picks():
    offsets = np.tile([0.02, -0.01], (5, 1))
    shifts = recentering_shifts(of_spectra([3 * blobs.template(0)] * 5), offsets)
    assert_allclose(shifts, (1 - (1 - PULL) ** STEPS) * offsets, atol=1e-5)


@pytest.mark.parametrize(("spread", "low", "high"), [(0.0, 0.7, 1.25), (0.01, 2, np.inf)])
def test_shifts_of_a_third_of_a_pixel_are_noticed(spread, low, high):
    landmarks = blobs.landmarks(3.0)
    posterior = blobs.aligner(landmarks)(blobs.draw(300, 3.0, spread)[0])
    assert low < shift_to_shear_ratio(landmarks, posterior) < high


def test_the_model_averages_the_sets_of_each_picks_fold():
    sets = [
        [blobs.aligner(blobs.landmarks(scale, shift=0.03)) for scale in scales]
        for scales in ([1.5, 2.0, 2.5], [2.8, 1.2, 1.8])
    ]
    grid = ShiftGrid.covering(0.09, 8)
    picks, _ = blobs.draw(9, 2.0, 0.03)
    folds = np.array([0, 1, 1, 0, 0, 1, 0, 0, 1])

    prediction = LandmarkModel(sets, grid).predict(picks, folds)

    for i in range(9):
        aligners, pick = sets[folds[i]], picks.take([i])
        listed = aligners[-1].shortlist(pick, grid)
        posteriors = [aligner(pick, listed) for aligner in aligners]
        shifts = [p.shift[p.best] for p in posteriors]
        shift = min(shifts, key=lambda s: sum(np.linalg.norm(s - other) for other in shifts))
        means = [
            p.mean_spectra(a.landmarks, shift)[0] for p, a in zip(posteriors, aligners, strict=True)
        ]
        assert_allclose(prediction.shifts[i], shift[0], atol=1e-5)
        evidence = np.mean([p.fits.evidence for p in posteriors])
        assert prediction.evidence[i] == pytest.approx(evidence, abs=0.01)
        assert prediction.template[i] == posteriors[-1].template[posteriors[-1].best[0]]
        assert_allclose(prediction.estimate[i], np.mean(means, axis=0), atol=1e-3)


@pytest.mark.parametrize("spread", [0.0, 0.04])
def test_a_whole_fit_denoises_and_searches_shifts_only_if_there_are_any(spread, runtime):
    picks, truth = blobs.draw(300, 3.0, spread)

    problem = problem_of(picks, runtime)
    model = fit_landmarks(problem, 2 * len(VIEWS))
    prediction = model.predict(picks, problem.folds)
    new, new_truth = blobs.draw(100, 3.0, spread, seed=1)
    unseen = model.predict(new)

    assert (model.grid is not None) == (spread > 0)
    assert model.landmarks.prior.shift == pytest.approx(spread, rel=0.2)
    assert np.mean(prediction.weight > 0.5) > 0.97
    assert relative_error(unseen.estimate * BAND.ramps(unseen.shifts), new_truth.clean) < 0.3
    assert relative_error(picks.data, truth.clean) > 1
    assert relative_error(prediction.estimate * BAND.ramps(prediction.shifts), truth.clean) < 0.3


def test_noise_alone_gets_no_landmarks(runtime):
    rng = np.random.default_rng(0)
    picks = blobs.as_picks(blobs.noise(300, rng))
    assert fit_landmarks(problem_of(picks, runtime)) is None
