"""What an input holds, as plain data for `smhdenoise info`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.parameters import joint_ctf, joint_flag, joint_halves, joint_origins
from smhdenoise.formats.inputs.particles import require_pixel_size
from smhdenoise.formats.inputs.pixel_sample import describe_pixels
from smhdenoise.formats.inputs.pixel_size import choose_pixel_size
from smhdenoise.formats.inputs.reading import read_inputs
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.formats.stacks.linking import Linked, link_images
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import ImageNames
from smhdenoise.formats.star.relion import CORRECTED, CTF_LABELS, MICROSCOPE_LABELS, PHASE_FLIPPED

_LISTED = 20  # stacks and optics groups; their full numbers are given as well
_POSE_LABELS = {"rot": "rlnAngleRot", "tilt": "rlnAngleTilt", "psi": "rlnAnglePsi"}
_GROUP_LABELS = {
    "group": "rlnOpticsGroup",
    **{name: label for name, label in CTF_LABELS.items() if label in MICROSCOPE_LABELS},
    "pixel_size": "rlnImagePixelSize",
    "box": "rlnImageSize",
    "premultiplied": CTF_LABELS["premultiplied"],
    "exposure_group": "csExposureGroup",
}


def describe(
    paths: Sequence[Path], *, datadir: Path | None = None, pixel_size: float | None = None
) -> dict[str, Any]:
    """The reading of the inputs, ready for JSON. docs/formats.md lists the keys.

    Tables that cannot be parsed raise `InputError`. If they can be parsed but not used, the
    result holds all that could be read, and the message under "error".
    """
    datasets = read_inputs(paths, datadir=datadir)
    first = datasets[0]
    warnings = [warning for dataset in datasets for warning in dataset.warnings]
    errors: list[str] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    reading: dict[str, Any] = {
        "inputs": [str(path) for path in paths],
        "format": ", ".join(dict.fromkeys(dataset.format for dataset in datasets)),
        "count": sum(map(len, datasets)),
        "box": _value(first, "rlnImageSize"),
        **dict.fromkeys(("pixel_size", "pixel_size_source")),
        "has_ctf": False,
        "first_ctf": _first_values(first, CTF_LABELS) if "rlnDefocusU" in first else None,
        **dict.fromkeys(("defocus_range", "ctf_corrected", "phase_flipped", "optics_group_count")),
        **dict.fromkeys(("optics_groups", "half_sets", "origins")),
        "first_pose": _first_values(first, _POSE_LABELS) or None,
        **dict.fromkeys(("stack_count", "stacks", "pixels")),
        "columns": list(dict.fromkeys(label for d in datasets for label in d.particles)),
    }
    ctf, size = None, None
    linked: list[Linked] = []
    with attempt():
        ctf = joint_ctf(datasets, warnings)
        if ctf is not None:
            defocus = (ctf["defocus_u"] + ctf["defocus_v"]) / 2
            reading |= {"has_ctf": True, "defocus_range": [defocus.min(), defocus.max()]}
        reading["ctf_corrected"] = all(d.numbers(CORRECTED, 0).all() for d in datasets)
        reading["phase_flipped"] = joint_flag(datasets, PHASE_FLIPPED)
    with attempt():
        linked = link_images(datasets, datadir, pixel_size is not None, warnings)
        reading["box"] = linked[0].images.box
    with attempt():
        inputs = [(part.dataset, part.images.headers) for part in linked]
        size, source = choose_pixel_size(
            pixel_size, inputs or [(d, ()) for d in datasets], warnings
        )
        reading |= {"pixel_size": size, "pixel_size_source": source}
        require_pixel_size(datasets, ctf, size)
    with attempt():
        reading["origins"] = _origins(joint_origins(datasets, size))
    with attempt():
        reading |= _optics_groups(datasets)
    if (halves := joint_halves(datasets, warnings)) is not None:
        reading["half_sets"] = np.bincount(halves, minlength=3)[1:]
    with attempt():
        reading |= _stacks(datasets, linked)
        if linked:
            reading["pixels"] = describe_pixels(Stack.concatenate([p.images for p in linked]))
    reading["warnings"] = warnings
    return _plain(reading | ({"error": errors[0]} if errors else {}))


def _value(dataset: Dataset, label: str, row: int = 0) -> float | None:
    """One particle's value, or None if it has no readable one."""
    if label in dataset.particles:
        text = dataset.particles[label][row]
    elif label in dataset.optics:
        try:
            text = dataset.optics[label][int(dataset.groups[row])]
        except InputError:  # reported where the groups are described
            return None
    else:
        return None
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        return None


def _first_values(dataset: Dataset, labels: dict[str, str], row: int = 0) -> dict[str, Any]:
    return {name: _value(dataset, label, row) for name, label in labels.items() if label in dataset}


def _optics_groups(datasets: Sequence[Dataset]) -> dict[str, Any]:
    groups: list[dict[str, Any]] = []
    count = 0
    for dataset in datasets:
        if dataset.optics:
            _, rows, sizes = np.unique(dataset.groups, return_index=True, return_counts=True)
            count += len(rows)
            for row, size in list(zip(rows, sizes, strict=True))[: _LISTED - len(groups)]:
                groups.append(_first_values(dataset, _GROUP_LABELS, row) | {"count": size})
    return {"optics_group_count": count, "optics_groups": groups}


def _origins(origins: Array | None) -> dict[str, Any] | None:
    if origins is None:
        return None
    lengths = np.hypot(*origins.T)
    return {
        "first_xy": origins[:5, ::-1],
        "rms": np.sqrt(np.mean(lengths**2)),
        "largest": lengths.max(),
    }


def _stacks(datasets: Sequence[Dataset], linked: Sequence[Linked]) -> dict[str, Any]:
    """The stacks as found or, failing that, as named."""
    counts: Counter[str] = Counter()
    details = {}
    for part in linked:
        for header, count in zip(part.images.headers, np.bincount(part.names.files), strict=True):
            counts[str(header.path)] += count
            details[str(header.path)] = {
                "images": header.shape[0],
                "mode": header.mode,
                "dtype": header.dtype.name,
                "byte_order": "big" if header.dtype.str[0] == ">" else "little",
                "pixel_size": header.pixel_size,
                "compressed": header.compressed,
            }
    for dataset in () if linked else datasets:
        names = ImageNames.parse(dataset)
        counts.update(dict(zip(names.stacks, np.bincount(names.files), strict=True)))
    listed = list(counts)[:_LISTED]
    stacks = [{"path": path, "count": counts[path], **details.get(path, {})} for path in listed]
    return {"stack_count": len(counts), "stacks": stacks}


def _plain(value: Any) -> Any:
    """`value` in JSON's types, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if np.isfinite(value) else None
    return value
