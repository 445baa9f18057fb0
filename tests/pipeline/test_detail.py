"""Detail beyond the band that is worked on."""

import numpy as np
import pytest
from scipy import ndimage

from smhdenoise.arrays import complex_noise, complex_view
from smhdenoise.estimators.volume import detail
from smhdenoise.observations import recorded
from smhdenoise.pipeline.spca import plan
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.simulation import phantom, simulate


@pytest.fixture(scope="module")
def grainy(denoised):
    """A molecule with a fine grain. The band that is worked on is made to end before that, as it
    does in a large box."""
    body = phantom(32)
    grain = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(body.shape), 0.5)
    stack = simulate([body * (1 + 2 * grain)], n=400, box=32, snr=1, ctf=True, seed=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "MOST_DETAIL", 3.0)
        patch.setattr(plan, "VOLUME_DETAIL", 4.0)
        return stack, denoised(stack.particles(), modes=0)


def test_the_last_insertion_adds_the_detail_that_the_images_hold(grainy, denoised, monkeypatch):
    stack, result = grainy
    stored = Store(result.groups["filter"]).sets[0]
    assert stored.wide.band.limit < 12 < 15 < stored.volumes[0].blend.volume.grid.limit
    whole = denoised(stack.particles(), modes=0)
    assert result.snr(stack.projections) > whole.snr(stack.projections) - 1

    further = result.applied(stack.particles().take(slice(60)))
    assert further.snr(stack.projections[:60]) > result.snr(stack.projections) - 1

    monkeypatch.setattr(detail, "MEMORY_SHARE", 0)
    coarse = result.again()
    assert "needs more --memory" in coarse.warnings
    assert result.snr(stack.projections) > coarse.snr(stack.projections) + 0.5


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_eight_bits_add_next_to_no_noise(scale):
    spectra = scale * complex_noise(20, 3000, np.random.default_rng(0))
    rough = recorded.packed_roughly(spectra)
    error = complex_view(rough[:, 1:] * recorded._units(rough)) - spectra
    assert rough.dtype == np.int8
    assert (np.abs(error) ** 2).mean() < 2e-4 * (np.abs(spectra) ** 2).mean()
