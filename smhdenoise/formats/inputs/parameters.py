"""The CTF, origins, half-sets and micrographs of data sets, as checked numbers."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, count

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.optics import joint_even
from smhdenoise.formats.inputs.pixel_size import stated_pixel_sizes
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import ANGLE_LABELS, CORRECTED, CTF_LABELS, MICROSCOPE_LABELS
from smhdenoise.imaging.ctf import CTF_DTYPE, with_even

_DEFOCUS_LABELS = ("rlnDefocusU", "rlnDefocusV", "rlnDefocusAngle")
_FILAMENT_LABELS = ("rlnHelicalTubeID", "csFilamentUid")


def joint_ctf(datasets: Sequence[Dataset], warnings: list[str]) -> Array | None:
    """(n,) records of `CTF_DTYPE` for all the particles, or None if none has a CTF."""
    ctfs = [_read_ctf(dataset) for dataset in datasets]
    _require_alike(datasets, [ctf is not None for ctf in ctfs], "an uncorrected CTF")
    known = [ctf for ctf in ctfs if ctf is not None]
    if not known:
        return None
    joint = np.concatenate(known) if len(known) > 1 else known[0]
    if (unset := joint["scale"] == 0).any():
        joint["scale"][unset] = 1
        first = next(d for d in datasets if not d.numbers(CTF_LABELS["scale"], 1).all())
        warnings.append(
            f"{first.named(CTF_LABELS['scale'])} is 0 for {unset.sum():,} of {len(joint):,} "
            "particles. It is read as not set, and 1 is used."
        )
    even = joint_even(datasets)
    return joint if even is None else with_even(joint, even)


def joint_flag(datasets: Sequence[Dataset], label: str) -> bool:
    """A yes-or-no column on which all the particles must agree; no if it is absent."""
    flags = [_read_flag(dataset, label) for dataset in datasets]
    _require_alike(datasets, flags, f"{label} set")
    return flags[0]


def joint_origins(datasets: Sequence[Dataset], pixel_size: float | None) -> Array | None:
    """(n, 2) as `read_origins`, with zeros for an input that has none; None if no input has."""
    origins = [read_origins(dataset, pixel_size) for dataset in datasets]
    if all(own is None for own in origins):
        return None
    pairs = zip(datasets, origins, strict=True)
    return np.concatenate([np.zeros((len(d), 2)) if own is None else own for d, own in pairs])


def joint_angles(datasets: Sequence[Dataset]) -> Array | None:
    """(n, 3) rot, tilt and psi in degrees, if every particle has a 3-D pose.

    A 2-D classification leaves the tilt at 0. Nothing depends on the angles, so columns that
    cannot be read are not refused.
    """
    if not all(label in dataset.particles for dataset in datasets for label in ANGLE_LABELS):
        return None
    columns = [[dataset.particles[k].numbers() for k in ANGLE_LABELS] for dataset in datasets]
    angles = np.hstack(columns).T
    return angles if np.isfinite(angles).all() and np.ptp(angles[:, 1]) else None


def joint_halves(datasets: Sequence[Dataset], warnings: list[str]) -> Array | None:
    """(n,) int8 half-sets, if every particle is in set 1 or 2."""
    known = [own for dataset in datasets if (own := _read_halves(dataset, warnings)) is not None]
    if len(known) == len(datasets):
        return np.concatenate(known)
    if known:
        warnings.append("Only some inputs have half-sets, so the half-sets are not used.")
    return None


def joint_micrographs(datasets: Sequence[Dataset]) -> Array | None:
    """(n,) int32, the micrographs numbered from 0 as they appear; None if an input names none."""
    if not all("rlnMicrographName" in dataset.particles for dataset in datasets):
        return None
    names = chain.from_iterable(dataset.particles["rlnMicrographName"] for dataset in datasets)
    codes: dict[bytes, int] = defaultdict(count().__next__)
    return np.fromiter(map(codes.__getitem__, names), np.int32, sum(map(len, datasets)))


def joint_groups(datasets: Sequence[Dataset]) -> Array:
    """(n,) int32, the optics groups numbered from 0. Those of two inputs are never the same."""
    starts = np.cumsum([0, *(dataset.groups.max(initial=0) + 1 for dataset in datasets)])
    parts = [dataset.groups + start for dataset, start in zip(datasets, starts, strict=False)]
    return np.concatenate(parts).astype(np.int32)


def any_helical(datasets: Sequence[Dataset]) -> bool:
    """Whether any particle has the number of a filament. What is not a number marks none."""
    columns = (d.particles[k] for d in datasets for k in _FILAMENT_LABELS if k in d.particles)
    return any((np.abs(column.numbers()) > 0).any() for column in columns)


def read_origins(dataset: Dataset, pixel_size: float | None) -> Array | None:
    """(n, 2) origins in pixels, ordered (y, x), from the Å columns or the pixel columns.

    pixel_size : in Å. The data set's own comes first: its Å columns were written with that one.
        If it states none they may rest on a placeholder, so its pixel columns come first.
    """
    stated = stated_pixel_sizes(dataset)
    units: list[tuple[str, Array | float | None]] = [("Angst", stated), ("", 1.0)]
    for unit, scale in (*units, ("Angst", pixel_size)):
        labels = [f"rlnOrigin{axis}{unit}" for axis in "YX"]
        if scale is not None and any(label in dataset for label in labels):
            return np.stack([dataset.numbers(label, 0) / scale for label in labels], axis=1)
    return None


def _require_alike(datasets: Sequence[Dataset], has: list[bool], what: str) -> None:
    if any(has) and not all(has):
        raise InputError(
            f"{datasets[has.index(True)].path} has {what}, but {datasets[has.index(False)].path} "
            "does not. Denoise them apart."
        )


def _read_flag(dataset: Dataset, label: str) -> bool:
    values = dataset.numbers(label, 0) != 0
    dataset.require(
        values == values[0], label, "differs from the first particle's. Denoise the two sets apart."
    )
    return bool(values[0])


def _read_ctf(dataset: Dataset) -> Array | None:
    """(n,) records of `CTF_DTYPE`; None without any defocus, or if the CTF is already corrected."""
    stated = [label for label in _DEFOCUS_LABELS if label in dataset]
    if _read_flag(dataset, CORRECTED) or not any(dataset.numbers(label).any() for label in stated):
        return None
    ctf = np.zeros(len(dataset), CTF_DTYPE)
    for name, label in CTF_LABELS.items():
        values = dataset.numbers(label, 1 if name == "scale" else 0)
        ctf[name] = values != 0 if name == "premultiplied" else values
    if "rlnDefocusV" not in dataset:
        ctf["defocus_v"] = ctf["defocus_u"]
    needed = ["rlnDefocusU", *MICROSCOPE_LABELS]
    if "rlnDefocusU" in dataset and (ctf["defocus_u"] != ctf["defocus_v"]).any():
        needed.append("rlnDefocusAngle")
    if missing := [dataset.named(label) for label in needed if label not in dataset]:
        raise InputError(
            f"{dataset.path} has half a CTF: it gives {dataset.named(stated[0])} but lacks "
            f"{' and '.join(missing)}. Add what is missing, or remove the defocus columns to "
            "denoise without a CTF."
        )
    _check_units(dataset, ctf)
    return ctf


def _read_halves(dataset: Dataset, warnings: list[str]) -> Array | None:
    if "rlnRandomSubset" not in dataset.particles:
        return None
    halves = dataset.particles["rlnRandomSubset"].numbers()
    assigned = (halves == 1) | (halves == 2)
    if assigned.all():
        return halves.astype(np.int8)
    if halves.any():
        problem = "is neither 1 nor 2, so the half-sets are not used."
        warnings.append(str(dataset.error(int(np.argmin(assigned)), "rlnRandomSubset", problem)))
    return None


def _check_units(dataset: Dataset, ctf: Array) -> None:
    for name, low, high, meaning in (
        ("voltage", 1, 5000, "a voltage in kV, such as 300"),
        ("cs", -100, 100, "a spherical aberration in mm, such as 2.7"),
        ("amplitude_contrast", 0, 1, "a fraction from 0 to 1, such as 0.1"),
        ("defocus_u", -1e7, 1e7, "a defocus in Å, such as 15000"),
        ("defocus_v", -1e7, 1e7, "a defocus in Å, such as 15000"),
        ("scale", 0, np.inf, "a positive factor, such as 1"),
    ):
        valid = (low <= ctf[name]) & (ctf[name] <= high)
        dataset.require(valid, CTF_LABELS[name], f"is not {meaning}. Correct it.")
    if np.abs(ctf["defocus_u"]).max() < 20:
        raise dataset.error(
            0, "rlnDefocusU", "and all the others look like µm. Give the defocus in Å (× 10,000)."
        )
