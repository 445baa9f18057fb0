"""Templates in one basis, and Gauss-Newton steps on the shifts of picks against them."""

import numpy as np

from smhdenoise.arrays import Array, inner, real_view
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.compiled.pairing import step_shifts
from smhdenoise.graph.pairs import PairGrid


class Templates:
    """Templates, ready to be compared with picks at K angles.

    points : (n_templates, d) complex coefficients in `basis`.
    derivatives : (n_templates, 2, d) from `Landmarks.shift_derivatives`; (n_templates, 0, d) will
        do if no shift is refined.
    angles : K.
    """

    def __init__(
        self, basis: SpectralBasis, points: Array, derivatives: Array, angles: int
    ) -> None:
        self.basis, self.points, self.derivatives = basis, points, derivatives.astype(np.complex64)
        self.grid = PairGrid(basis.m, angles)
        #: (n_templates,) the squared norms.
        self.energy = inner(points, points)
        parts = real_view(self.derivatives)
        #: (n_templates, 2, 2) of half the squared distance between a template and its shifted copy.
        self.hessian = parts @ parts.swapaxes(1, 2)
        self._own_gradient = inner(self.derivatives, points[:, None])

    def reduced(self, basis: SpectralBasis, mixture: Array) -> "Templates":
        """The same templates in a smaller basis, which the (d', d) `mixture` makes of this one."""
        angles = min(self.grid.n_angles, 8 * int(basis.m.max()) + 8)
        return Templates(basis, mix(self.points, mixture), mix(self.derivatives, mixture), angles)

    def refine_shifts(
        self, spectra: Array, pick: Array, template: Array, shifts: Array, spread: float
    ) -> tuple[Array, Array]:
        """One Gauss-Newton step on the shifts, under a Gaussian prior of deviation `spread`.

        pick, template : (n,) the row of `spectra`, and the index. shifts : (n, 2) where to start.
        Each pick is held at the angle that is best at the start.
        Returns the (n, 2) new shifts, and the (n,) correlation that is expected there.
        """
        z, ends, n = self.basis.expand(spectra, shifts, pick), self.grid.ends, len(pick)
        found, out = self.grid.compare(z, None, self.points, template), np.empty((n, 3))
        assert self.derivatives.shape[1] == 2
        # The linear model of a shift holds only within a fraction of the shortest period.
        longest = 0.3 / self.basis.band.limit
        own = ends, len(ends), self.derivatives, self._own_gradient, self.hessian
        step_shifts(*own, z, template, found.angle, shifts, n, spread**-2, longest, out)
        return out[:, :2].astype(np.float32), found.peak + out[:, 2]
