"""Gauss-Newton steps on the shifts of picks against templates."""

import numpy as np

from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.alignment.search import SHIFT_SPACING
from smhdenoise.arrays import Array, inner, real_view
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.kernels.pairing import step_shifts


def shift_hessians(derivatives: Array) -> Array:
    """(n_templates, 2, 2) of half the squared distance between a template and its shifted copy."""
    parts = real_view(derivatives)
    return parts @ parts.swapaxes(1, 2)


class ShiftRefiner:
    """points : (n_templates, d) complex coefficients in `basis`.
    derivatives : (n_templates, 2, d) from `Landmarks.shift_derivatives`.
    """

    def __init__(
        self, basis: SpectralBasis, points: Array, derivatives: Array, n_angles: int
    ) -> None:
        self._basis, self._points, self._grid = basis, points, PairGrid(basis.m, n_angles)
        derivatives = derivatives.astype(np.complex64)
        own_gradients = inner(derivatives, points[:, None])
        self._tables = basis.m, derivatives, own_gradients, shift_hessians(derivatives)

    def __call__(
        self, spectra: Array, pick: Array, template: Array, shifts: Array, spread: float
    ) -> tuple[Array, Array]:
        """One step on n shifts, under a Gaussian prior of deviation `spread`.

        pick, template : (n,) the row of `spectra`, and the index. shifts : (n, 2) where to start.
        Each pick is held at the angle that is best at the start.
        Returns the (n, 2) new shifts, and the (n,) correlation that is expected there.
        """
        z, out = self._basis.expand(spectra, shifts, pick), np.empty((len(pick), 3))
        found = self._grid.compare(z, None, self._points, template)
        # The linear model of a shift holds only within a fraction of the shortest period.
        longest = SHIFT_SPACING / self._basis.band.limit
        step_shifts(*self._tables, z, template, found.angle, shifts, spread**-2, longest, out)
        return out[:, :2].astype(np.float32), found.peak + out[:, 2]
