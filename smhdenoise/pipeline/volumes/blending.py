"""A volume as a stage file keeps it, and its blend with the estimate of the filter so far.

With G that estimate of an image and V the volume's, the result is

    (1 − trust)·presence·G + trust·(presence of the volume)·(a·V + b·G),

where a and b depend on the frequency, and the trust on the pick.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import scaled


@dataclass(frozen=True)
class VolumeBlend:
    """What holds for all images of one volume.

    weights : (rings, 2) a and b, at 0, 1, 2, ... cycles per box.
    offset : what the background's level lacks, once the particle's own share of the image's mean
        is known; as frequency 0 of a spectrum in the input's units.
    undamped : False before format 3, when slices were damped like any estimate. See `blended`.
    """

    volume: Volume
    weights: Array
    offset: float
    undamped: bool = True


@dataclass(frozen=True)
class Explained:
    """What holds for each of n images.

    poses : (n, KEPT_POSES) in the frame of the input's images.
    trust : (n,) the probability that this volume suits the pick.
    presence : (n,) the probability that the pick is then neither empty nor an outlier.
    """

    poses: Poses
    trust: Array
    presence: Array

    def __getitem__(self, rows: Array | slice) -> "Explained":
        return Explained(self.poses[rows], self.trust[rows], self.presence[rows])


def blended(
    earlier: Array,
    presence: Array,
    parts: list[tuple[VolumeBlend, Explained]],
    transfer: Transfer,
    without_ctf: bool = False,
) -> Array:
    """The result for n images, in the band of `transfer`, given G in any part of that band and
    its (n,) presence.

    without_ctf : whether it is to be divided by the common CTF. That is damped where the CTF is
        weak, as it is in a particle's outline. A slice needs no damping, and makes up for it.
    """
    ring, width = np.rint(transfer.band.radius).astype(int), earlier.shape[1]
    u = np.zeros((len(earlier), len(ring)), np.complex64)
    factors = (presence * (1 - sum(own.trust for _, own in parts)))[:, None]
    for blend, own in parts:
        share = own.trust * own.presence
        share, (a, b) = (
            (share * (share > 1e-4))[:, None],
            blend.weights.take(ring, 0, mode="clip").T,
        )
        poses = replace(own.poses, weights=own.poses.weights * share)
        a = a / transfer.damping if without_ctf and blend.undamped else a
        u += scaled(blend.volume.expected(poses, len(ring)), a * transfer.whitening)
        factors = factors + share * b[:width]
    u[:, :width] += earlier * factors
    return u


def turned(poses: Poses, shifts: Array, angles: Array) -> Poses:
    """(n, c) poses of images that are moved by −shifts, (n, 2), and then turned by (n,) angles."""
    cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
    y, x = np.moveaxis(poses.shifts - shifts[:, None], 2, 0)
    first, second, third = np.moveaxis(poses.rotations, 2, 0)
    c, s = cos[..., None], sin[..., None]
    rotations = np.stack([c * first - s * second, s * first + c * second, third], axis=2)
    moved = np.stack([sin * x + cos * y, cos * x - sin * y], axis=2)
    return replace(poses, rotations=rotations, shifts=moved)
