"""One centre for all images of a specimen that shows one view.

Landmarks and poses each centre an image in their own way. A graph would tell those ways apart
before all else, so every image is aligned to the one mean of them all.
"""

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.arrays import Array, inner, row_blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.kernel import phases

#: In periods of the highest frequency: the spacing of the shifts in each round, 9 along each axis.
SPACINGS = (0, 0, 0.5, 0.5, 0.2, 0.06)
#: The angles that are tried, and the images among which the first mean is chosen.
ANGLES, CANDIDATES = 128, 200


class Centering:
    """spectra : (n, p) of some images, roughly centred. weights : (d,) of the basis's functions."""

    def __init__(self, basis: SpectralBasis, weights: Array, spectra: Array) -> None:
        self._basis, self._weights = basis, weights
        some = basis.expand(spectra[:CANDIDATES]) * weights
        closeness = Matcher(some, basis.m, ANGLES)(some[:, None], inner(some, some)).values
        usual = np.median(closeness.reshape(len(some), 2, -1).max(axis=1), axis=0)
        self._mean = some[[usual.argmax()]]
        for spacing in SPACINGS:
            spectra, x, mirrored = self._step(spectra, spacing)
            means, grid = self._mean.repeat(len(x), axis=0), PairGrid(basis.m, 2 * ANGLES)
            angles = grid.compare(means, None, x, np.arange(len(x)), mirrored=mirrored).angle
            aligned = np.where(mirrored[:, None], x.conj(), x) * phases(angles, basis.m)
            self._mean = aligned.mean(axis=0, keepdims=True)

    def __call__(self, spectra: Array) -> Array:
        """The (n, d) weighted coefficients of the centred images."""
        for spacing in filter(None, SPACINGS):
            spectra, x, _ = self._step(spectra, spacing)
        return x

    def _step(self, spectra: Array, spacing: float) -> tuple[Array, Array, Array]:
        """The spectra at their best shifts, their coefficients, and which match in the mirror."""
        basis, side = self._basis, 9 if spacing else 1
        steps = np.indices((side, side)).reshape(2, -1).T - side // 2
        shifts = (steps * spacing / basis.band.limit).astype(np.float32)
        matcher, energy = Matcher(self._mean, basis.m, ANGLES), inner(self._mean, self._mean)
        found = [
            matcher(basis.expand_at(spectra[part], shifts) * self._weights, energy, 1.0).best(1)[:2]
            for part in row_blocks(len(spectra), len(shifts) * len(basis.m))
        ]
        mirrored, which = np.concatenate(found, axis=1)[..., 0]
        spectra = spectra * basis.band.ramps(-shifts[which])
        return spectra, basis.expand(spectra) * self._weights, mirrored > 0
