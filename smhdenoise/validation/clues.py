"""What an estimate explains of a pick, and what it leaves of it."""

from dataclasses import dataclass, fields

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.caching import cached_property
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band
from smhdenoise.kernels.spectra import scaled
from smhdenoise.kernels.sums import Runs
from smhdenoise.observations.observed import Observations

#: In cycles per radius of the disc. Lower frequencies show a blob's outline, and no detail.
OUTLINE_FREQUENCY = 1.55
#: Where the bands end in which a match is measured: an octave each.
BANDS = OUTLINE_FREQUENCY * np.array([0.5, 1, 2])


@dataclass(frozen=True)
class Clues:
    """(n,) each.

    evidence : in nats, for a particle against noise alone.
    leftover : the logarithm of the power that the estimate leaves on the particle, over that of
        noise. Each frequency counts by the share that a particle has of it.
    strength : what a whole further particle would add to that ratio.
    smoothness : the logarithm of how much better the outline is matched than the detail.
    contrast : the logarithm of what is matched in all, over what the usual particle has.
    amplitude : what is matched, over the estimate's own energy.
    offset : of the particle from the centre of the pick, in radii of its disc.
    energy : of the estimate as the image sees it, in noise variances.
    excess : (n, bands) how much more of the estimate the image holds in each band of frequency,
        in standard deviations of the noise.
    """

    evidence: Array
    leftover: Array
    strength: Array
    smoothness: Array
    contrast: Array
    amplitude: Array
    offset: Array
    energy: Array
    excess: Array

    @classmethod
    def none(cls, n: int) -> "Clues":
        scalars = (np.zeros(n, np.float32) for _ in fields(cls)[:-1])
        return cls(*scalars, excess=np.zeros((n, len(BANDS) + 1), np.float32))  # type: ignore[misc]


@dataclass(frozen=True)
class Examiner:
    """Finds the clues of picks.

    power : (len(band),) of the usual particle, as the u of `imaging.transfer`.
    radius : of the disc that holds the particle and not its neighbours, as a share of the box.
    """

    band: Band
    power: Array
    radius: float

    @cached_property
    def _tables(self) -> list[Array]:
        """At each frequency, a particle's power and its share of all power on the disc; the
        flattened disc; and the (len(band), 3) weights of the outline, of the detail and of both."""
        band = self.band
        power = band.ring_means(self.power)[np.rint(band.radius).astype(int)] * (band.radius > 0)
        snr = power / (2 * np.pi * self.radius**2)
        disc = radii(band.box).ravel() <= self.radius
        outline = np.exp(-((band.radius * self.radius / OUTLINE_FREQUENCY) ** 4))
        outline[outline < 1e-12] = 0  # denormals would slow the sums
        parts = np.column_stack([outline, 1 - outline, np.ones(len(band))])
        return [table.astype(np.float32) for table in (power, snr / (1 + snr), disc, parts)]

    @cached_property
    def _octaves(self) -> Runs:
        return Runs.of(np.searchsorted(BANDS, self.band.radius * self.radius), len(BANDS) + 1)

    def __call__(
        self, images: Observations, estimate: Array, evidence: Array, shifts: Array
    ) -> Clues:
        """Of n images and their (n, p) estimates, both centred from (n, 2) shifts."""
        band, data, gains = self.band, images.data, images.gains
        squared, seen = gains**2, scaled(estimate, gains)
        (power, share, disc, parts), octaves = self._tables, self._octaves
        residual = scaled(data - seen, gains * np.sqrt(share))
        pixels = band.images(residual, band.box).reshape(len(data), -1)
        left = np.dot(np.square(pixels, out=pixels), disc)
        noise = 2 * np.dot(squared, share) * disc.mean() + 1e-20
        products, energies = octaves.inner(seen, data), octaves.inner(seen, seen)
        coarse, whole = inner(scaled(seen, parts[:, 0]), data), products.sum(axis=1)
        matched = np.column_stack([coarse, whole - coarse, whole])
        usual = np.dot(squared, power[:, None] * parts)
        outline, detail, both = np.log(np.maximum(matched, 1) / (usual + 1)).T
        return Clues(
            evidence,
            np.log(left / noise + 1e-6),
            np.dot(squared**2, share * power) / noise,
            outline - detail,
            both,
            matched[:, 2] / (energies.sum(axis=1) + 1e-20),
            np.hypot(*shifts.T) / self.radius,
            energies.sum(axis=1),
            (products - energies) / np.sqrt(energies + 1e-6),
        )
