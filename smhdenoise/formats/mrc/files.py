"""MRC files: stacks and maps, in and out."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import mrcfile
import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.errors import InputError
from smhdenoise.formats.limits import MAX_MAP_BOX
from smhdenoise.formats.mrc.header import HEADER_BYTES, LABEL, MrcHeader, read_header
from smhdenoise.formats.mrc.stack import Stack, read_stack_header, refuse_map
from smhdenoise.formats.mrc.writer import StackWriter, enter_statistics, statistics_of
from smhdenoise.formats.streams import open_input

__all__ = ["Stack", "StackWriter", "open_stack", "read_map", "write_map"]


def open_stack(path: Path, *, unpack_dir: Path | None = None) -> Stack:
    """All the images of one file, unread. A compressed file is unpacked (`Stack.unpacked`)."""
    header = read_stack_header(Path(path))
    refuse_map(header)
    return Stack.whole(header).unpacked(unpack_dir)


def read_map(path: Path) -> tuple[Array, float | None]:
    """A cubic map as (z, y, x) float32, and its voxel size in Å if the header states one."""
    header = read_map_header(path)
    return in_zyx_order(np.concatenate([*map_slabs(header)]), header), header.pixel_size


def read_map_header(path: Path) -> MrcHeader:
    header = read_header(Path(path))
    nz, ny, nx = header.shape
    if not nx == ny == nz:
        raise InputError(f"{path} has {nx} × {ny} × {nz} voxels. Pad or crop the map to a cube.")
    if nx > MAX_MAP_BOX:
        raise InputError(
            f"{path} has {nx}³ voxels, above the limit of {MAX_MAP_BOX}³. Downsample the map."
        )
    return header


def map_slabs(header: MrcHeader) -> Iterator[Array]:
    """A map as float32, a few sections at a time, with its axes as the file has them."""
    size = header.shape[0]
    with open_input(header.path) as stream:
        stream.seek(header.offset)
        for part in row_blocks(size, size**2):
            wanted = (part.stop - part.start) * header.section_bytes
            if len(data := stream.read(wanted)) < wanted:
                raise header.truncated(stream.tell())
            if not np.isfinite(slab := np.frombuffer(data, header.dtype)).all():
                raise InputError(
                    f"{header.path} holds NaN or infinite values. Replace them, for example by 0."
                )
            yield slab.reshape(-1, size, size).astype(np.float32)


def in_zyx_order(cube: Array, header: MrcHeader) -> Array:
    """Of a cube whose axes are those of this file."""
    if sorted(header.axes) == [1, 2, 3]:
        cube = cube.transpose([header.axes.index(axis) for axis in (3, 2, 1)])
    return np.ascontiguousarray(cube)


def write_map(path: Path, slabs: Iterable[Array], size: int, voxel_size: float) -> None:
    """Write a cubic (z, y, x) map as float32, from its slabs along z. voxel_size : in Å."""
    with mrcfile.new_mmap(path, (size,) * 3, mrc_mode=2, overwrite=True) as file:
        file.voxel_size = voxel_size
        file.header.label[0] = LABEL  # mrcfile's own has the time, and a run must repeat to the bit
        # Through the memory map, the whole map would stay in memory, and a full disk would kill
        # the process without a message.
        with path.open("r+b") as stream:
            stream.seek(HEADER_BYTES)
            statistics = []
            for slab in slabs:
                voxels = np.ascontiguousarray(slab, np.float32)
                stream.write(voxels.data)
                statistics.append(statistics_of(voxels))
        enter_statistics(file.header, np.concatenate(statistics))
