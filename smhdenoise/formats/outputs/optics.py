"""What RELION demands of every optics table, even of images that have no CTF."""

import numpy as np

from smhdenoise.formats.inputs.pixel_size import PLACEHOLDER_PIXEL_SIZE
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.table import Column, Table, row_count

#: In the optics table: the labels whose values say nothing about the images.
PLACEHOLDERS = "smhPlaceholders"

_MICROSCOPE = {"rlnVoltage": b"300", "rlnSphericalAberration": b"2.7"}
#: RELION takes any of these. We read the first alone, so the last leaves the size unknown to us.
_PIXEL_SIZES = ("rlnImagePixelSize", "rlnMicrographPixelSize", "rlnMicrographOriginalPixelSize")


def completed_optics(dataset: Dataset) -> Table:
    """The optics table with what RELION would miss. Without a defocus it still gives no CTF."""
    optics, groups = dict(dataset.optics), row_count(dataset.optics)
    if not optics:
        return optics
    needed = {label: value for label, value in _MICROSCOPE.items() if label not in optics}
    if optics.keys().isdisjoint(_PIXEL_SIZES):
        needed[_PIXEL_SIZES[-1]] = b"%g" % PLACEHOLDER_PIXEL_SIZE
    invented = []
    for label, value in needed.items():
        values = [value] * groups
        if label in dataset.particles:
            for group, row in zip(*np.unique(dataset.groups, return_index=True), strict=True):
                values[group] = dataset.particles[label][row]
        else:
            invented.append(label)
        optics[label] = Column.of(values)
    if invented:
        optics[PLACEHOLDERS] = Column.constant(",".join(invented).encode(), groups)
    return optics
