"""The sums over pixels against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smhdenoise.imaging import background, normalization, repeats, screening


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


@pytest.mark.parametrize("width", [1, 15, 16, 1000])
@pytest.mark.parametrize("level", [0, -3e4])
def test_moments(width, level):
    rows = noise(5, width) + np.float32(level)
    exact = rows.astype(float)
    expected = exact.min(1), exact.max(1), exact.mean(1), exact.var(1) * width
    assert_allclose(screening.row_moments(rows), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("place", [(0, 0), (4, 4), (8, 8)])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_found_anywhere(place, value):
    images = noise(3, 9, 9)
    images[2] = 7
    images[1][place] = images[2][place] = value
    assert screening.screen(images)[0].tolist() == [0, screening.NOT_FINITE, screening.NOT_FINITE]


@pytest.mark.parametrize("box", [16, 19, 22])
def test_gray_levels(box):
    images = noise(4, box, box) + 5 + np.arange(box, dtype=np.float32) / 9
    corners = images[:, background.radii(box) > 0.5].mean(axis=1)
    plain, even = images - corners[:, None, None], box // 4 * 4
    outside = background.radii(box).ravel() > normalization.OUTSKIRTS
    patterns = normalization._patterns(box)[0][:, outside]
    fit = np.linalg.lstsq(patterns.T, plain.reshape(4, -1)[:, outside].T)[0]
    cells = plain[:, :even, :even].reshape(4, 2, -1, 2, even // 2, 2)
    detail = np.einsum("nhyaxb,a,b->nhyx", cells, [1, -1], [1, -1]) / 2

    gray = normalization.measure(images)

    assert_allclose(images, plain, atol=1e-5)
    found = gray["level"] - corners, *gray["slopes"].T, gray["saddle"]
    assert_allclose(found, fit, atol=1e-4)
    assert_allclose(gray["variance"], (plain**2).mean(axis=(1, 2)), rtol=1e-4)
    assert_allclose(gray["fine"], (detail**2).mean(axis=(2, 3)), rtol=1e-4)


@pytest.mark.parametrize("box", [20, 64])
def test_signs_lose_no_pair_that_clearly_shares_its_noise(box):
    images = noise(600, box, box)
    images[400:] = images[:200] + np.linspace(0, 0.8, 200, dtype="f4")[:, None, None] * images[400:]
    speckle, rows = repeats.Signatures.of(images).speckle, np.arange(600)
    products = speckle.astype(float) @ speckle.T * repeats.STEP**2
    errors = (products - np.diag(np.diag(products))) / np.sqrt(1.25 * speckle.shape[1])

    found = set(map(tuple, repeats._alike(speckle, (rows, rows))))

    clear, possible = (
        {*map(tuple, np.argwhere(errors > f * repeats.ERRORS))} for f in (1.4, 0.999)
    )
    assert len(clear) > 50 and clear <= found <= possible
