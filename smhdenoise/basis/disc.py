"""Square images in a steerable basis on their inscribed disc."""

from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import BasisKind, SpectralBasis
from smhdenoise.errors import InputError
from smhdenoise.imaging.band import Band


class DiscBasis:
    """Fourier-Bessel or prolate functions on the disc inscribed in a box.

    The centre is pixel box // 2. Only m ≥ 0 is kept, since images are real, and coefficients
    with m > 0 carry a factor √2, so that distances between coefficients are distances between
    images. Multiplying by exp(imφ) turns the image by φ from +y towards +x, and conjugating
    mirrors it in the x axis.

    box : side of the images in pixels.
    band : band limit as a share of Nyquist.
    truncation : the prolates' T, as the setting of that name; a larger value keeps fewer functions.
    """

    def __init__(
        self,
        box: int,
        kind: BasisKind = "fourier-bessel",
        *,
        band: float = 0.5,
        truncation: float = 10.0,
    ) -> None:
        if kind not in get_args(BasisKind):
            raise InputError(f"kind is {kind!r}; it must be one of {get_args(BasisKind)}.")
        if box < 8 or not 0 < band <= 1:
            raise InputError(
                f"box is {box} and band {band}; they must be at least 8, and between 0 and 1."
            )
        self.box = box
        self._basis = SpectralBasis.on_disc(band * box / 2, 0.5, Band.widest(box), kind, truncation)
        #: (d,) the angular frequency of each coefficient.
        self.m: Array = self._basis.m

    def expand(self, images: ArrayLike) -> Array:
        """The (n, d) complex64 coefficients of (n, box, box) real images."""
        stack = np.asarray(images)
        if stack.shape[1:] != (self.box, self.box) or np.iscomplexobj(stack):
            raise InputError(
                f"images are {stack.dtype} of shape {stack.shape}; they must be real, "
                f"of shape (n, {self.box}, {self.box})."
            )
        return self._basis.expand(self._basis.band.transform(stack.astype(np.float32)))

    def synthesize(self, x: ArrayLike) -> Array:
        """The (n, box, box) float32 images of (n, d) coefficients."""
        rows = np.asarray(x)
        if rows.shape[1:] != self.m.shape:
            raise InputError(f"x has shape {rows.shape}; it must be (n, {len(self.m)}).")
        return self._basis.band.images(self._basis.synthesize(rows), self.box)
