"""Bringing inputs to RELION 3.1's layout, and joining them into one pair of tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.parameters import read_origins
from smhdenoise.formats.inputs.pixel_size import (
    PLACEHOLDER_PIXEL_SIZE,
    stated_pixel_sizes,
)
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.history import replace_column
from smhdenoise.formats.star.relion import CORRECTED, CTF_LABELS, MICROSCOPE_LABELS, optics_groups
from smhdenoise.formats.star.table import Column, Table, row_count
from smhdenoise.imaging.distortion import SAME_SIZE

_GROUP_LABELS = (*MICROSCOPE_LABELS, CTF_LABELS["premultiplied"], CORRECTED)
_ONE_BY_DEFAULT = ("rlnCtfScalefactor", "rlnNormCorrection", "rlnMagMat00", "rlnMagMat11")


def modernized(dataset: Dataset, box: int, sizes: Array) -> Dataset:
    """The data set with a complete optics table for this box, and origins in Å.

    sizes : (n,) each row's pixel size in Å, or 0 if none is known.
    Columns are only added, except where the user's pixel size overrules the file's.
    """
    particles, optics = dict(dataset.particles), dict(dataset.optics)
    pixel_size, differ = float(sizes[0]) or None, np.ptp(sizes) > SAME_SIZE * sizes[0]
    if not optics:
        shared = {label: dataset.numbers(label) for label in _GROUP_LABELS if label in particles}
        shared |= {"rlnImagePixelSize": sizes} if differ else {}
        optics, groups = optics_groups(shared, len(dataset))
        replace_column(particles, "rlnOpticsGroup", groups)
    elif "rlnOpticsGroup" not in optics:  # then it has one group
        optics["rlnOpticsGroup"] = Column.constant(b"1", 1)
        replace_column(particles, "rlnOpticsGroup", Column.constant(b"1", len(dataset)))
    elif "rlnOpticsGroup" not in particles:
        particles["rlnOpticsGroup"] = optics["rlnOpticsGroup"].lookup(dataset.groups)
    optics.setdefault(
        "rlnOpticsGroupName", Column.of(b"opticsGroup" + n for n in optics["rlnOpticsGroup"])
    )

    def state(label: str, values: Array) -> bool:
        """Make the tables give these (n,) values, and say whether they gave others before."""
        wrong = label in dataset and (abs(dataset.numbers(label) / values - 1) > SAME_SIZE).any()
        if wrong:
            replace_column(particles, label, None)
        if wrong or label not in optics:
            groups = replace(dataset, particles=particles, optics=optics).groups
            by_group = np.full(row_count(optics), values[0], float)
            by_group[groups] = values
            replace_column(optics, label, Column.from_array(by_group))
            if (abs(by_group[groups] / values - 1) > SAME_SIZE).any():
                particles.setdefault(label, Column.from_array(values))
        return bool(wrong)

    in_angstrom, in_pixels = (
        any(f"rlnOrigin{axis}{unit}" in dataset for axis in "XY") for unit in ("Angst", "")
    )
    # Beside an optics table RELION ignores origins in pixels, so those in Å must be right.
    stale = not in_angstrom
    if pixel_size is not None:
        stale |= state("rlnImagePixelSize", sizes)
        stale |= in_pixels and stated_pixel_sizes(dataset) is None
    if stale and (origins := read_origins(dataset, pixel_size)) is not None:
        lengths = origins.T[::-1] * (sizes if pixel_size else PLACEHOLDER_PIXEL_SIZE)
        for axis, values in zip("XY", lengths, strict=True):
            replace_column(particles, f"rlnOrigin{axis}Angst", Column.from_array(values))
    state("rlnImageSize", np.full(len(dataset), box))
    state("rlnImageDimensionality", np.full(len(dataset), 2))
    return replace(dataset, particles=particles, optics=optics)


def merged(datasets: Sequence[Dataset], warnings: list[str]) -> tuple[Table, Table]:
    """The optics and particle tables of `modernized` data sets, end to end."""
    if len(datasets) == 1:
        return datasets[0].optics, datasets[0].particles
    shared_optics = all(dataset.optics == datasets[0].optics for dataset in datasets)
    if not shared_optics:
        datasets = _renumbered(datasets)
    labels = dict.fromkeys(label for dataset in datasets for label in dataset.particles)
    tables = [_with_implied_columns(dataset, list(labels)) for dataset in datasets]
    if not all("rlnRandomSubset" in table for table in tables):  # RELION rejects a partial split
        for table in tables:
            replace_column(table, "rlnRandomSubset", None)
    optics = [dataset.optics for dataset in (datasets[:1] if shared_optics else datasets)]
    return _stacked(optics, warnings), _stacked(tables, warnings)


def _renumbered(datasets: Sequence[Dataset]) -> list[Dataset]:
    """The data sets with their optics groups numbered and named in one sequence."""
    renumbered, first = [], 1
    for dataset in datasets:
        particles, optics = dict(dataset.particles), dict(dataset.optics)
        numbers = first + np.arange(row_count(optics))
        names = Column.of(b"opticsGroup%d" % number for number in numbers)
        replace_column(particles, "rlnOpticsGroup", Column.from_array(numbers[dataset.groups]))
        replace_column(optics, "rlnOpticsGroup", Column.from_array(numbers))
        replace_column(optics, "rlnOpticsGroupName", names)
        renumbered.append(replace(dataset, particles=particles, optics=optics))
        first += len(numbers)
    return renumbered


def _with_implied_columns(dataset: Dataset, labels: Sequence[str]) -> Table:
    """The particle table with those of `labels` that it lacks but whose values are known."""
    table = dict(dataset.particles)
    for label in labels:
        if label not in table and label in dataset.optics:
            table[label] = dataset.optics[label].lookup(dataset.groups)
    if "rlnDefocusV" in labels and "rlnDefocusU" in table:
        table.setdefault("rlnDefocusV", table["rlnDefocusU"])
    return table


def _stacked(tables: Sequence[Table], warnings: list[str]) -> Table:
    joined, filled = {}, []
    for label in dict.fromkeys(label for table in tables for label in table):
        present = [table[label] for table in tables if label in table]
        filler = b""
        if len(present) < len(tables):
            filler = _neutral_value(label, present[0])
            filled.append(label)
        columns = (t.get(label) or Column.constant(filler, row_count(t)) for t in tables)
        joined[label] = sum(columns, Column())
    if filled:
        warnings.append(
            f"Only some inputs have {', '.join(filled)}. The rows of the others get a neutral "
            "value there (0, 1 for a factor, or empty text)."
        )
    return joined


def _neutral_value(label: str, example: Column) -> bytes:
    if label in _ONE_BY_DEFAULT:
        return b"1"
    if example[0].startswith(b"["):
        return b"[0]"
    return b"0" if np.isfinite(Column(example.blocks[:1]).numbers()).all() else b""
