"""One centre for all images of a specimen that shows one view.

Landmarks and poses each centre an image in their own way. A graph would tell those ways apart
before all else, so every image is aligned to the one mean of them all. A shape that is far from
that mean would fit it by one part only, so the mean is then cut into stages along its main change.
"""

from dataclasses import dataclass

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.alignment.pairs import PairGrid
from smhdenoise.arrays import Array, inner, real_view, row_blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.kernel import phases

#: In periods of the highest frequency: the spacing of the shifts in each round, 9 along each axis.
SPACINGS = (0, 0, 0.5, 0.5, 0.2, 0.06)
#: The angles that are tried, and the images among which the first mean is chosen.
ANGLES, CANDIDATES = 128, 200
#: The stages of the main change, and the rounds in which they spread along it.
STAGES, SPREADING = 6, (0.5, 0.5, 0.2)


@dataclass(frozen=True)
class Centering:
    """weights : (d,) of the basis's functions. means : (k, d) weighted, all in one frame."""

    basis: SpectralBasis
    weights: Array
    means: Array

    @classmethod
    def of(cls, basis: SpectralBasis, weights: Array, spectra: Array) -> "Centering":
        """spectra : (n, p) of some images, roughly centred."""
        some = basis.expand(spectra[:CANDIDATES]) * weights
        closeness = Matcher(some, basis.m, ANGLES)(some[:, None], inner(some, some)).values
        usual = np.median(closeness.reshape(len(some), 2, -1).max(axis=1), axis=0)
        found = cls(basis, weights, some[[usual.argmax()]])
        for spacing in SPACINGS:
            spectra, aligned, _ = found._aligned(spectra, spacing)
            found = cls(basis, weights, aligned.mean(axis=0, keepdims=True))
        shapes = real_view(aligned / np.sqrt(inner(aligned, aligned) + 1e-30)[:, None])
        along = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)[0][:, 0]
        stage = np.argsort(np.argsort(along)) * STAGES // len(along)
        for spacing in SPREADING:
            means = np.array([aligned[stage == k].mean(axis=0) for k in np.unique(stage)])
            found = cls(basis, weights, means)
            spectra, aligned, stage = found._aligned(spectra, spacing)
        return found

    def __call__(self, spectra: Array) -> Array:
        """The (n, d) weighted coefficients of the centred images."""
        for spacing in filter(None, SPACINGS):
            spectra, x, _ = self._step(spectra, spacing)
        return x

    def _aligned(self, spectra: Array, spacing: float) -> tuple[Array, Array, Array]:
        """As `_step`, but each is turned and mirrored onto its mean, whose index comes last."""
        spectra, x, template = self._step(spectra, spacing)
        mirrored, stage = np.divmod(template, len(self.means))
        grid, rows = PairGrid(self.basis.m, 2 * ANGLES), np.arange(len(x))
        angles = grid.compare(self.means, stage, x, rows, mirrored=mirrored).angle
        turned = np.where(mirrored[:, None], x.conj(), x) * phases(angles, self.basis.m)
        return spectra, turned, stage

    def _step(self, spectra: Array, spacing: float) -> tuple[Array, Array, Array]:
        """The spectra at their best shifts, their coefficients, and the templates that they match:
        the means, and then their mirror images."""
        basis, side = self.basis, 9 if spacing else 1
        steps = np.indices((side, side)).reshape(2, -1).T - side // 2
        shifts = (steps * spacing / basis.band.limit).astype(np.float32)
        matcher, energy = Matcher(self.means, basis.m, ANGLES), inner(self.means, self.means)
        found = [
            matcher(basis.expand_at(spectra[part], shifts) * self.weights, energy, 1.0).best(1)[:2]
            for part in row_blocks(len(spectra), len(shifts) * len(basis.m))
        ]
        template, which = np.concatenate(found, axis=1)[..., 0]
        spectra = spectra * basis.band.ramps(-shifts[which])
        return spectra, basis.expand(spectra) * self.weights, template
