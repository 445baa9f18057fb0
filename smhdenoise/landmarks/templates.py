"""Templates in one basis: their correlation with picks, and Gauss-Newton steps on the shifts."""

import numpy as np

from smhdenoise.arrays import Array, inner, real_view
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.graph.kernel import AngleGrid, phases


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
        self.grid = AngleGrid(basis.m, angles)
        #: (n_templates,) the squared norms.
        self.energy = inner(points, points)
        self._conjugates = points.conj()
        self._derivatives = real_view(self.derivatives)
        #: (n_templates, 2, 2) of half the squared distance between a template and its shifted copy.
        self.hessian = self._derivatives @ self._derivatives.swapaxes(1, 2)
        self._own_gradient = inner(self.derivatives, points[:, None])

    def reduced(self, basis: SpectralBasis, mixture: Array) -> "Templates":
        """The same templates in a smaller basis, which the (d', d) `mixture` makes of this one."""
        angles = min(len(self.grid.angles), 8 * basis.m.max() + 8)
        return Templates(basis, mix(self.points, mixture), mix(self.derivatives, mixture), angles)

    def expand(self, spectra: Array, shifts: Array) -> Array:
        """(n, d) coefficients of (n, len(band)) spectra, centred from these (n, 2) shifts."""
        band = self.basis.band
        if not shifts.any():
            return self.basis.expand(spectra)
        ramps = band.ramps(-shifts)
        return self.basis.expand(np.multiply(ramps, spectra[:, : len(band)], out=ramps))

    def correlate(self, z: Array, template: Array) -> Array:
        """(K, n) Re⟨z, template turned by α_k⟩, the sum in the paper's eq. (49).

        z : (n, d) coefficients. template : (n,) the index of each row's own template.
        """
        return self.grid.correlate(z * self._conjugates[template])

    def refine_shifts(
        self, spectra: Array, template: Array, shifts: Array, spread: float
    ) -> tuple[Array, Array]:
        """One Gauss-Newton step on the shifts, under a Gaussian prior of deviation `spread`.

        spectra : (n, len(band)). template : (n,) indices. shifts : (n, 2) where to start.
        Each pick is held at the angle that is best at the start.
        Returns the (n, 2) new shifts, and the (n,) correlation that is expected there.
        """
        z = self.expand(spectra, shifts)
        correlation = self.correlate(z, template)
        angle = self.grid.angles[correlation.argmax(axis=0)]
        aligned = real_view(z * phases(-angle, self.basis.m))
        gradient = np.vecdot(self._derivatives[template], aligned[:, None])
        gradient -= self._own_gradient[template]
        # (y + ix) in the image is (y + ix) in the template's frame times this.
        to_image = np.exp(1j * angle)
        here = (shifts[:, 0] + 1j * shifts[:, 1]) / to_image
        ascent = gradient - np.column_stack([here.real, here.imag]) / spread**2
        covariance = np.linalg.inv(self.hessian + np.eye(2) / spread**2)
        # The linear model of a shift holds only within a fraction of the shortest period.
        longest = 0.3 / self.basis.band.limit
        step = np.clip(np.vecdot(covariance[template], ascent[:, None]), -longest, longest)
        curvature = np.vecdot(self.hessian[template], step[:, None])
        expected = correlation.max(axis=0) + np.vecdot(gradient - curvature / 2, step)
        moved = (here + step[:, 0] + 1j * step[:, 1]) * to_image
        return np.column_stack([moved.real, moved.imag]).astype(np.float32), expected
