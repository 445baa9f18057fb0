"""The search over templates, angles and shifts, and the ranking, against whole arrays."""

import numpy as np
import pytest
from kernels.plain import ORDERS, amplitude_posterior, awkward, correlations
from numpy.testing import assert_allclose, assert_array_equal
from volume.gaussians import complex_noise

from smhdenoise.alignment.matching import Matcher, ranked, with_mirrors


def peaks(x, templates, m, n_angles):
    """(n, s, 2t)"""
    angles = 2 * np.pi * (np.arange(n_angles) + 0.5) / n_angles
    return correlations(x[:, :, None], with_mirrors(templates), m, angles).max(axis=3)


@pytest.mark.parametrize(
    ("asked", "used"), [(1, 8), (2, 8), (11, 8), (13, 16), (24, 24), (37, 40), (59, 56)]
)
def test_the_scan_finds_the_best_of_a_multiple_of_eight_angles(asked, used):
    m = np.sort(np.random.default_rng(asked).integers(22, size=39))
    x, templates = complex_noise((3, 1, len(m))), complex_noise((49, len(m)), 1)
    found = Matcher(templates, m, asked)(x, np.zeros(49))
    assert_allclose(found.values, peaks(x, templates, m, used)[:, 0], atol=1e-4)


@ORDERS
@pytest.mark.parametrize("contrast", [0, 0.3])
@pytest.mark.parametrize(
    ("n", "listed", "count", "shared"),
    [(0, 2, 3, False), (1, 1, 1, True), (3, 5, 16, True), (17, 3, 35, False)],
)
def test_matches_are_the_best_over_shifts_and_over_templates(m, contrast, n, listed, count, shared):
    rng = np.random.default_rng(0)
    x, templates = complex_noise((n, listed, len(m))), complex_noise((count, len(m)), 1)
    # All values are negative, so the templates of zeros that fill a tile would win if they could.
    bonus = rng.normal(-50, 1, count if shared else (2, count))
    energies = rng.uniform(1, 9, count if shared else (n, count))
    priors = rng.normal(size=listed if shared else (n, listed))

    matcher = Matcher(awkward(templates), m, 24, bonus)
    found = matcher(awkward(x), awkward(energies), contrast, awkward(priors))

    both = np.tile(energies, 2)[..., None, :]
    values, _ = amplitude_posterior(peaks(x, templates, m, 24), both, contrast)
    values += np.broadcast_to(bonus, (2, count)).ravel() + priors[..., None]
    assert_allclose(found.values, values.max(axis=1), atol=1e-4)
    assert_array_equal(found.which, values.argmax(axis=1))
    assert_allclose(found.by_shift, values.max(axis=2), atol=1e-4)
    template, which, value = found.best(4)
    rows = np.arange(n)[:, None]
    assert_allclose(value, -np.sort(-values.max(axis=1))[:, :4], atol=1e-4)
    assert_allclose(values[rows, which, template], value, atol=1e-4)


def test_what_is_ruled_out_or_nan_is_never_the_best():
    m = np.array([0, 1, 2])
    x, templates = complex_noise((4, 3, 3)), complex_noise((2, 3), 1)
    x[:, 2] = np.nan
    matcher = Matcher(templates, m, 8, np.array([-np.inf, 0]))
    template, which, value = matcher(x, np.zeros(2), 0, np.array([-np.inf, 0, 0])).best(2)
    assert (template % 2 == 1).all() and (which == 1).all() and np.isfinite(value).all()


@pytest.mark.parametrize("count", [0, 1, 3, 17, 40])
@pytest.mark.parametrize("shape", [(0, 5), (2, 0), (1, 1), (30, 17)])
def test_ranked_is_a_stable_sort(shape, count):
    choices = np.array([-np.inf, -np.inf, -2.5, 0, 1, 1.5, 7, np.inf], np.float32)
    values = np.random.default_rng(0).choice(choices, shape)
    expected = np.argsort(-values, axis=1, kind="stable")[:, :count]
    assert_array_equal(ranked(awkward(values), count), expected)


@pytest.mark.parametrize("count", [1, 3, 9])
def test_ranked_puts_nan_last(count):
    values = np.random.default_rng(0).choice([np.nan, -np.inf, 0, 1], (50, 9))
    values[0] = np.nan
    expected = np.argsort(-np.where(np.isnan(values), -np.inf, values), axis=1, kind="stable")
    assert_array_equal(ranked(values, count), expected[:, :count])
