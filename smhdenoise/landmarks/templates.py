"""Templates in one basis: their match with shifted images, and Newton steps on the shifts."""

import numpy as np

from smhdenoise.arrays import Array, inner, real_view
from smhdenoise.basis.spectral import SpectralBasis, mix
from smhdenoise.graph.kernel import AngleGrid, phases


class Templates:
    """points : (t, d). motion : (t, 2, d), their derivatives with respect to a shift."""

    def __init__(self, basis: SpectralBasis, points: Array, motion: Array, angles: int) -> None:
        self.basis, self.points, self.motion = basis, points, motion.astype(np.complex64)
        self.grid = AngleGrid(basis.m, angles)
        self.energy = inner(points, points)
        self._conjugates = points.conj()
        self._motion = real_view(self.motion)
        #: (t, 2, 2): how fast the squared distance from a template grows as it moves.
        self.stiffness = self._motion @ self._motion.swapaxes(1, 2)
        self._own_gradient = inner(self.motion, points[:, None])

    def reduced(self, basis: SpectralBasis, mixture: Array) -> "Templates":
        """The same templates in a smaller basis, which `mixture` makes of this one."""
        angles = min(len(self.grid.angles), 8 * basis.m.max() + 8)
        return Templates(basis, mix(self.points, mixture), mix(self.motion, mixture), angles)

    def expand(self, spectra: Array, shifts: Array) -> Array:
        """The coefficients of images whose particles lie at `shifts`, once centred."""
        band = self.basis.band
        if not shifts.any():
            return self.basis.expand(spectra)
        ramps = band.ramps(-shifts)
        return self.basis.expand(np.multiply(ramps, spectra[:, : len(band)], out=ramps))

    def correlate(self, z: Array, template: Array) -> Array:
        """(angles, n): each row of z against its own template."""
        return self.grid.correlate(z * self._conjugates[template])

    def step(
        self, spectra: Array, template: Array, shifts: Array, spread: float
    ) -> tuple[Array, Array]:
        """One Gauss-Newton step on the shifts, under a Gaussian prior of deviation `spread`.

        Returns the new shifts, and the match that is expected there.
        """
        z = self.expand(spectra, shifts)
        match = self.correlate(z, template)
        angle = self.grid.angles[match.argmax(axis=0)]
        aligned = real_view(z * phases(-angle, self.basis.m))
        gradient = np.vecdot(self._motion[template], aligned[:, None])
        gradient -= self._own_gradient[template]
        # (y + ix) in the image is (y + ix) in the template's frame times this.
        to_image = np.exp(1j * angle)
        here = (shifts[:, 0] + 1j * shifts[:, 1]) / to_image
        pull = gradient - np.column_stack([here.real, here.imag]) / spread**2
        compliance = np.linalg.inv(self.stiffness + np.eye(2) / spread**2)
        longest = 0.3 / self.basis.band.limit
        step = np.clip(np.vecdot(compliance[template], pull[:, None]), -longest, longest)
        bend = np.vecdot(self.stiffness[template], step[:, None])
        expected = match.max(axis=0) + np.vecdot(gradient - bend / 2, step)
        moved = (here + step[:, 0] + 1j * step[:, 1]) * to_image
        return np.column_stack([moved.real, moved.imag]).astype(np.float32), expected
