"""Choosing the pixel size: the user's, then the metadata's, then the headers'. Never a guess."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.optics import magnifications
from smhdenoise.formats.mrc.header import MrcHeader
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.imaging.distortion import MOST_RESCALING, SAME_SIZE

#: In Å: what RELION is told where the pixel size is not known.
PLACEHOLDER_PIXEL_SIZE = 1.0


def stated_pixel_sizes(dataset: Dataset) -> Array | None:
    """(n,) pixel sizes in Å from the tables. A column of zeros states nothing."""
    for labels in (["rlnImagePixelSize"], ["rlnDetectorPixelSize", "rlnMagnification"]):
        columns = [dataset.numbers(label) for label in labels if label in dataset]
        if len(columns) == len(labels) and all(column.any() for column in columns):
            for label, column in zip(labels, columns, strict=True):
                dataset.require(column > 1e-6, label, "must be positive. Correct it.")
            return columns[0] if len(columns) == 1 else 1e4 * columns[0] / columns[1]
    return None


def row_pixel_sizes(dataset: Dataset, images: Stack, usual: float) -> Array:
    """(n,) each row's pixel size in Å: the tables', else its stack's, else the usual one."""
    if (sizes := stated_pixel_sizes(dataset)) is not None:
        return sizes
    return np.array([header.pixel_size or usual for header in images.headers])[images.files]


def choose_pixel_size(
    given: float | None,
    inputs: Sequence[tuple[Dataset, Sequence[MrcHeader]]],
    warnings: list[str],
) -> tuple[float | None, str | None]:
    """The pixel size in Å and its source: "flag", "metadata" or "header". Both None if unknown.

    Where the rows' sizes differ a little, it is the commonest.
    inputs : each data set with the headers of its stacks.
    """
    if given is not None and not 0 < given < np.inf:
        raise InputError(f"The pixel size must be a positive number of Å, not {given}.")
    in_tables: list[tuple[float, str]] = []  # (size, where it is stated)
    in_headers: list[tuple[float, str]] = []
    only_in_headers: list[tuple[float, str]] = []
    counts = Counter[tuple[float, str]]()  # the images that have each size
    for dataset, headers in inputs:
        own = {(h.pixel_size, f"the header of {h.path}"): h for h in headers if h.pixel_size}
        if (sizes := stated_pixel_sizes(dataset)) is None:
            only_in_headers += own
            counts.update({claim: header.shape[0] for claim, header in own.items()})
            continue
        # Where sets of different pixel sizes were merged, a header may give the true size.
        a, b, c, d = magnifications(dataset).T
        true = np.unique([sizes, sizes / np.sqrt(a * d - b * c)])
        in_headers += [claim for claim in own if (np.abs(true / claim[0] - 1) > SAME_SIZE).all()]
        rows, numbers = np.unique(sizes, return_index=True, return_counts=True)[1:]
        for row, number in sorted(zip(rows, numbers, strict=True)):
            in_tables.append((float(sizes[row]), f"{dataset.path}, row {dataset.row_number(row)}"))
            counts[in_tables[-1]] = number

    if given is not None:
        size, source, origin = float(given), "flag", "--pixel-size"
        overruled = in_tables + only_in_headers + in_headers
    elif claims := in_tables + only_in_headers:
        by_size = Counter[float]()
        for claim in claims:
            by_size[claim[0]] += counts[claim]
        size, origin = max(in_tables or claims, key=lambda claim: by_size[claim[0]])
        source, overruled = "metadata" if in_tables else "header", in_headers
        if other := _conflict(size, claims, MOST_RESCALING):
            raise InputError(
                f"Mixed pixel sizes: {size:.6g} Å in {origin}, but {other}, which differs by over "
                f"{MOST_RESCALING:.0%}. Denoise each size on its own, or give --pixel-size if the "
                "files are wrong."
            )
    else:
        return None, None
    if other := _conflict(size, overruled, SAME_SIZE):
        warnings.append(f"Using the pixel size of {size:.6g} Å from {origin}, not {other}.")
    if source == "header" and size == 1:
        warnings.append(
            f"The pixel size of 1 Å in {origin} may be a placeholder. If so, give --pixel-size."
        )
    return size, source


def _conflict(size: float, claims: list[tuple[float, str]], tolerance: float) -> str | None:
    differing = (f"{s:.6g} Å in {where}" for s, where in claims if abs(s / size - 1) > tolerance)
    return next(differing, None)
