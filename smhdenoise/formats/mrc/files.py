"""MRC files: stacks and maps, in and out."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_MAP_BOX
from smhdenoise.formats.mrc.header import map_header, read_header
from smhdenoise.formats.mrc.stack import Stack, read_stack_header, refuse_map
from smhdenoise.formats.mrc.writer import StackWriter, Stats

__all__ = ["Stack", "StackWriter", "Stats", "open_stack", "read_map", "write_map"]


def open_stack(path: Path, *, unpack_dir: Path | None = None) -> Stack:
    """All the images of one file, unread. A compressed file is unpacked (`Stack.unpacked`)."""
    header = read_stack_header(Path(path))
    refuse_map(header)
    return Stack.whole(header).unpacked(unpack_dir)


def read_map(path: Path) -> tuple[Array, float | None]:
    """A cubic map as (z, y, x) float32, and its voxel size in Å if the header states one."""
    header = read_header(Path(path))
    nz, ny, nx = header.shape
    if not nx == ny == nz:
        raise InputError(f"{path} has {nx} × {ny} × {nz} voxels. Pad or crop the map to a cube.")
    if nx > MAX_MAP_BOX:
        raise InputError(
            f"{path} has {nx}³ voxels, above the limit of {MAX_MAP_BOX}³. Downsample the map."
        )
    volume = Stack.whole(header).read()
    if not np.isfinite(volume).all():
        raise InputError(f"{path} holds NaN or infinite values. Replace them, for example by 0.")
    if sorted(header.axes) == [1, 2, 3]:
        volume = volume.transpose([header.axes.index(axis) for axis in (3, 2, 1)])
    return np.ascontiguousarray(volume), header.pixel_size


def write_map(path: Path, slabs: Iterable[Array], size: int, voxel_size: float) -> None:
    """Write a cubic (z, y, x) map as float32, from its slabs along z. voxel_size : in Å."""
    header, stats = map_header(size, voxel_size), Stats()
    with path.open("wb") as stream:
        stream.seek(header.nbytes)
        for slab in slabs:
            voxels = np.ascontiguousarray(slab, "<f4")
            stats += Stats.of(voxels)
            stream.write(voxels.data)
        header["dmin"], header["dmax"], header["dmean"] = stats.minimum, stats.maximum, stats.mean
        header["rms"] = (stats.scatter / stats.count) ** 0.5
        stream.seek(0)
        stream.write(header.tobytes())
