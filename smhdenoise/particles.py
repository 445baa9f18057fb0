"""A set of particle images and what is known about them, wherever they are stored."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.distortion import Distortions


class ImageSource(Protocol):
    """Square images that are read on demand."""

    @property
    def box(self) -> int:
        """The side of each image, in pixels."""

    def __len__(self) -> int: ...

    def take(self, rows: Array | slice) -> "ImageSource":
        """The given rows, unread: small and picklable, so that a worker can be sent a block."""

    def read(self) -> Array:
        """A new (n, box, box) array of native float32. Threads may call this at once."""


@dataclass(frozen=True, eq=False)
class ArrayImages:
    """An `ImageSource` over an (n, box, box) array in memory."""

    array: Array

    @property
    def box(self) -> int:
        return self.array.shape[-1]

    def __len__(self) -> int:
        return len(self.array)

    def take(self, rows: Array | slice) -> "ArrayImages":
        return ArrayImages(self.array[rows])

    def read(self) -> Array:
        return np.array(self.array, dtype=np.float32, order="C")


@dataclass(frozen=True, eq=False)
class CorrectedImages:
    """The base of an `ImageSource` that corrects each image of another as it is read."""

    source: ImageSource

    @property
    def box(self) -> int:
        return self.source.box

    def __len__(self) -> int:
        return len(self.source)


@dataclass(frozen=True, eq=False)
class Particles:
    """The input of the first stage.

    images : n images.
    pixel_size : in Å, or None if nothing states it.
    pixel_sizes : (n,) each image's own, if they differ. `pixel_size` is then the commonest.
    ctf : (n,) records of `imaging.ctf.CTF_DTYPE`; None if there is no CTF, or it is corrected.
    origins : (n, 2) in pixels, ordered (y, x). Moving the content by +origin centres it.
    halves : (n,) int8, the half-set 1 or 2.
    metadata : every input table and where each raw stack lies, for writing the output's STAR file.
    files : every file that is read, tables and stacks.
    warnings : what the user should know about the reading.
    phase_flipped : the metadata says that the images are already phase-flipped.
    angles : (n, 3) RELION's rot, tilt and psi in degrees, if the input has 3-D poses.
    micrographs : (n,) int32, equal for picks from one micrograph; None if an input names none.
    helical : the metadata marks segments of filaments.
    ctf_corrected : the metadata says that the CTF is removed already.
    distortions : of the optics groups, if they have any.
    optics_groups : (n,) int32, equal for picks of one optics group of one input.
    focus : from `imaging.focus`, in the frame of the angles.
    from_cryosparc : the inputs are cryoSPARC's files, so maps are to follow its conventions.
    """

    images: ImageSource
    pixel_size: float | None = None
    ctf: Array | None = None
    origins: Array | None = None
    halves: Array | None = None
    metadata: bytes = b""
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    phase_flipped: bool = False
    angles: Array | None = None
    micrographs: Array | None = None
    helical: bool = False
    ctf_corrected: bool = False
    distortions: Distortions | None = None
    optics_groups: Array | None = None
    focus: Array | None = None
    from_cryosparc: bool = False
    pixel_sizes: Array | None = None

    def take(self, rows: Array | slice) -> "Particles":
        """The images of these rows, with what is known of each. The tables stay whole."""
        names = [
            "ctf",
            "origins",
            "halves",
            "angles",
            "micrographs",
            "distortions",
            "optics_groups",
            "pixel_sizes",
        ]
        own: dict[str, Any] = {k: v[rows] for k in names if (v := getattr(self, k)) is not None}
        return replace(self, images=self.images.take(rows), **own)
