"""Telling what kind of file each input is, and reading its tables."""

import os
from collections.abc import Sequence
from pathlib import Path

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.groups import GROUP_SUFFIX
from smhdenoise.formats.cryosparc.records import COMPRESSED_MAGIC, NUMPY_MAGIC
from smhdenoise.formats.cryosparc.tables import read_cryosparc
from smhdenoise.formats.inputs.sample import sample_mask
from smhdenoise.formats.inputs.stack_list import is_stack_list, read_stack_list
from smhdenoise.formats.inputs.subset import subset_mask
from smhdenoise.formats.limits import MAX_PARTICLES
from smhdenoise.formats.mrc.stack import read_stack_header, refuse_map
from smhdenoise.formats.stacks.locate import absolute
from smhdenoise.formats.star.cistem import cistem_dataset, is_cistem
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import numbered_names
from smhdenoise.formats.star.reader import read_star
from smhdenoise.formats.star.relion import relion_dataset
from smhdenoise.formats.streams import open_input, plain_suffix


def read_inputs(
    paths: Sequence[Path],
    subset: str | None = None,
    datadir: Path | None = None,
    *,
    sample: int | None = None,
    seed: int = 0,
) -> list[Dataset]:
    """The data sets in the order given, cut to the `subset` of all their rows.

    datadir : where to look first for the stacks of a list, whose headers give its rows.
    sample, seed : how many of the rows that are left to draw, and the seed of that draw.
    """
    if not paths:
        raise InputError("No input. Give MRC stacks, a RELION .star file or cryoSPARC .cs files.")
    paths = [Path(path) for path in paths]
    kinds = {path: _kind(path) for path in paths}
    _refuse_repeats(paths)
    datasets = read_cryosparc([path for path in paths if kinds[path] == "cs"])
    stacks = [path for path in paths if kinds[path] == "mrc"]
    datasets += [_star_file(path, stacks) for path in paths if kinds[path] == "star"]
    datasets += [read_stack_list(path, datadir) for path in paths if kinds[path] == "list"]
    taken = {path for dataset in datasets for path in dataset.companions}
    datasets += [_bare_stack(path) for path in stacks if path not in taken]
    position = {path: i for i, path in enumerate(paths)}
    datasets.sort(key=lambda dataset: position[dataset.path])
    count = sum(map(len, datasets))
    if count > MAX_PARTICLES:
        raise InputError(
            f"The inputs hold {count:,} particles, above the limit of {MAX_PARTICLES:,}. "
            "Denoise them in parts."
        )
    if subset is not None:
        datasets = _cut(datasets, subset_mask(subset, count))
    if sample is not None:
        datasets = _cut(datasets, sample_mask(datasets, sample, seed))
    return datasets


def _cut(datasets: Sequence[Dataset], keep: Array) -> list[Dataset]:
    """The rows at which a mask over all the data sets is true. Those left empty are dropped."""
    chosen = []
    for dataset in datasets:
        own, keep = keep[: len(dataset)], keep[len(dataset) :]
        if own.any():
            chosen.append(dataset.where(own))
    return chosen


def _kind(path: Path) -> str:
    """One of "cs", "star", "list" and "mrc", by content where that tells and else by extension."""
    with open_input(path) as stream:
        start = stream.read(4096)
    suffix = plain_suffix(path)
    if start.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is an HDF5 file, perhaps from a later stage. Here, give an MRC stack, a "
            "RELION .star file or cryoSPARC .cs files."
        )
    if start.startswith((NUMPY_MAGIC, COMPRESSED_MAGIC)) or suffix in (".cs", GROUP_SUFFIX):
        return "cs"
    if is_stack_list(path):
        return "list"
    star = suffix == ".star" or (b"data_" in start and b"\0" not in start)
    return "star" if star else "mrc"


def _refuse_repeats(paths: Sequence[Path]) -> None:
    seen = set()
    for path in paths:
        real = os.path.realpath(path)
        if real in seen:
            raise InputError(f"{path} is given twice. Give each input once.")
        seen.add(real)


def _star_file(path: Path, stacks: Sequence[Path]) -> Dataset:
    tables = read_star(path)
    if is_cistem(tables):
        return cistem_dataset(path, tables, stacks)
    return relion_dataset(path, tables)


def _bare_stack(path: Path) -> Dataset:
    header = read_stack_header(path)
    refuse_map(header)
    names = numbered_names(absolute(path), header.shape[0])
    return Dataset(path, "MRC stack", {"rlnImageName": names})
