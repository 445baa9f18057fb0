"""Linking the rows of a data set to images on disk."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smhdenoise.errors import InputError
from smhdenoise.formats.mrc.header import MrcHeader
from smhdenoise.formats.mrc.stack import Stack, read_stack_header
from smhdenoise.formats.stacks.locate import absolute, locate_stacks
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import ImageNames


@dataclass(frozen=True, eq=False)
class Linked:
    """A data set, its image names and its images. `root` is that of `locate.Located`."""

    dataset: Dataset
    names: ImageNames
    images: Stack
    root: Path | None


def link_images(
    datasets: Sequence[Dataset], datadir: Path | None, trust_boxes: bool, warnings: list[str]
) -> list[Linked]:
    """Find every stack and check its header, its length and each index into it.

    trust_boxes : accept stacks whose box is not the one that the tables state.
    """
    if datadir is not None and not Path(datadir).is_dir():
        raise InputError(f"The data directory {datadir} is not a folder. Check --datadir.")
    linked = [_link(dataset, datadir and Path(datadir), warnings) for dataset in datasets]
    headers = [header for part in linked for header in part.images.headers]
    box = linked[0].images.box
    if other := next((header for header in headers if header.shape[2] != box), None):
        raise InputError(
            f"Mixed box sizes: {box} pixels in {headers[0].path}, but {other.shape[2]} in "
            f"{other.path}. Denoise each size on its own, or extract them again at one size."
        )
    if not trust_boxes:
        for dataset in datasets:
            stated = dataset.numbers("rlnImageSize", box)
            dataset.require(
                (stated == box) | (stated == 0),
                "rlnImageSize",
                f"is not the box of the stacks, {box} pixels, so its pixel size is in doubt. If "
                "the stacks were rescaled, give their --pixel-size; otherwise check --datadir.",
            )
    if padded := next((header for header in headers if header.surplus), None):
        warnings.append(
            f"{padded.path} has {padded.surplus:,} bytes after its {padded.shape[0]:,} images, "
            "which are ignored. Its header may be out of date."
        )
    return linked


def _link(dataset: Dataset, datadir: Path | None, warnings: list[str]) -> Linked:
    names = ImageNames.parse(dataset)
    located = locate_stacks(names.stacks, dataset.path, datadir)
    if None in located.paths:
        raise _missing(dataset, names, located.paths, datadir)
    headers = tuple(read_stack_header(path) for path in located.paths if path)
    if located.shortened and (datadir is None or located.root != absolute(datadir)):
        warnings.append(
            f"The stacks are not where {dataset.path} says: {names.stacks[0]} is read from "
            f"{headers[0].path}."
        )
    _check_indices(dataset, names, headers)
    sections = np.maximum(names.numbers - 1, 0).astype(np.int32)
    images = Stack(headers, names.files, sections, headers[0].shape[2])
    return Linked(dataset, names, images, located.root)


def _missing(
    dataset: Dataset, names: ImageNames, paths: list[Path | None], datadir: Path | None
) -> InputError:
    file = paths.index(None)
    row = dataset.row_number(int(np.argmax(names.files == file)))
    searched = f"{datadir}, " if datadir else ""
    return InputError(
        f"{dataset.path}, row {row}: the stack {names.stacks[file]} was not found (searched from "
        f"{searched}the file's folder, the folders above it and the working directory). "
        "Give the project directory, or the folder of the stacks, with --datadir."
    )


def _check_indices(dataset: Dataset, names: ImageNames, headers: Sequence[MrcHeader]) -> None:
    counts = np.array([header.shape[0] for header in headers])[names.files]
    for wrong, problem in (
        (
            names.numbers > counts,
            "is past the end of {path}, which holds {count:,} images. Check that this is the "
            "stack that the file was written for.",
        ),
        (
            (names.numbers == 0) & (counts > 1),
            "has no index, but {path} has {count:,} sections. Name a particle as index@path; "
            "subtomograms and other 3-D data cannot be denoised.",
        ),
    ):
        if wrong.any():
            row = int(np.argmax(wrong))
            path = headers[names.files[row]].path
            raise dataset.error(row, "rlnImageName", problem.format(path=path, count=counts[row]))
