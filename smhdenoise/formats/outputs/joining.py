"""The STAR files of several applications of one model, as one."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from smhdenoise.arrays import rows_by_label
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.merge import merged
from smhdenoise.formats.outputs.columns import (
    FLAGS,
    MODEL,
    PART,
    PART_ROWS,
    RAW_NAME,
    RAW_ROOT,
    REPEAT_OF,
    REPLACED,
    WHOLE,
    without_part_marks,
)
from smhdenoise.formats.outputs.selection import named_for, names_raw
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.image_names import ImageNames
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star

#: What the files must agree on, and what it means if they do not.
_SHARED = {
    MODEL: "comes from another model, whose poses, modes and classes mean other things",
    REPLACED: "is another kind of file, or was written with other flags",
    RAW_ROOT: "names its raw images from another folder",
}
#: The flags that change what a denoised image shows. Parts must agree on all the others too.
_SHOWING = ("ctf", "invert", "align")
#: The most missing parts that an error names.
_NAMED = 10


def join(sources: Sequence[Path], path: Path, *, final: Path, warnings: list[str]) -> int:
    """Write the rows of all the sources, and return how many there are. Parts come in the order of
    their numbers, and other files in the order given.

    path, final : where to write, and where the file will lie once the caller has renamed it.
    """
    datasets = [read_relion(source) for source in sources]
    for dataset in datasets:
        _require_like(dataset, datasets[0])
    if any(PART in dataset.optics for dataset in datasets):
        datasets = _whole_in_order(datasets)
    else:
        _require_disjoint(datasets)
        warnings.append(
            "These files are not marked as the parts of one input, so whether any are missing "
            "is not known. `smhdenoise apply --part` marks them."
        )
    parts, count = [], 0
    for dataset in datasets:
        names = named_for(final, dataset, "raw" if names_raw(dataset) else "denoised")
        repeated = dataset.numbers(REPEAT_OF).astype(int)
        repeats = Column.from_array(repeated + count * (repeated > 0))
        columns = dataset.particles | {"rlnImageName": names, REPEAT_OF: repeats}
        parts.append(replace(dataset, particles=columns, optics=without_part_marks(dataset.optics)))
        count += len(dataset)
    optics, particles = merged(parts, warnings)
    write_star(path, datasets[0].others | {"optics": optics, "particles": particles})
    return count


def _mark(dataset: Dataset, label: str) -> str:
    return next(iter(dataset.optics.get(label, ())), b"").decode(errors="replace")


def _require_like(dataset: Dataset, first: Dataset) -> None:
    if any(label not in dataset for label in (*_SHARED, REPEAT_OF)):
        raise InputError(
            f"{dataset.path} names no model. Give the denoised.star or the denoised_poses.star "
            "that `smhdenoise apply` wrote for each part."
        )
    own, wanted = (dict(re.findall("([^,=]+)=([^,]*)", _mark(d, FLAGS))) for d in (dataset, first))
    for name in own if PART in dataset.optics else _SHOWING:
        if name in own and own[name] != wanted.get(name, own[name]):
            raise InputError(
                f"{dataset.path} cannot join {first.path}: it was made with "
                f"--{name.replace('_', '-')} {own[name]}, not {wanted[name]}. Make both with the "
                "same flags."
            )
    for label, meaning in _SHARED.items():
        if set(dataset.optics[label]) != set(first.optics[label]):
            raise InputError(
                f"{dataset.path} cannot join {first.path}: it {meaning}. Leave it out."
            )


def _part(dataset: Dataset) -> tuple[int, int]:
    """Its K and N."""
    match = re.fullmatch("([1-9][0-9]{0,8})/([1-9][0-9]{0,8})", _mark(dataset, PART))
    if not match or int(match[1]) > int(match[2]):
        raise InputError(
            f"{dataset.path} is not marked as a part, and other files are. Leave it out, or make "
            "it again with --part."
        )
    if (rows := _mark(dataset, PART_ROWS)) != str(len(dataset)):
        raise InputError(
            f"{dataset.path} has {len(dataset)} rows, and was written with {rows}. Run its "
            "`smhdenoise apply` again."
        )
    return int(match[1]), int(match[2])


def _whole_in_order(datasets: list[Dataset]) -> list[Dataset]:
    """The parts by their numbers, if they are all the parts of one input, each of them once."""
    first, count = datasets[0], _part(datasets[0])[1]
    found: dict[int, Dataset] = {}
    for dataset in datasets:
        number, own_count = _part(dataset)
        if own_count != count:
            raise InputError(
                f"{dataset.path} is part {number}/{own_count}, and {first.path} is part "
                f"{_mark(first, PART)}. Make all parts with the same N."
            )
        if _mark(dataset, WHOLE) != _mark(first, WHOLE):
            raise InputError(
                f"{dataset.path} and {first.path} were cut from different inputs, or from one that "
                "changed in between, so rows may be lost or repeated. Run all parts again on an "
                "input that stays as it is; `smhdenoise apply --freeze` writes one."
            )
        if (other := found.setdefault(number, dataset)) is not dataset:
            raise InputError(
                f"{other.path} and {dataset.path} are both part {number}/{count}. Give each part "
                "once."
            )
    if lacking := count - len(found):
        numbers = [k for k in range(1, min(count, len(found) + _NAMED) + 1) if k not in found]
        named = ", ".join(f"{k}/{count}" for k in numbers) + ", ..." * (lacking > len(numbers))
        subject = f"Part {named} is" if lacking == 1 else f"Parts {named} are"
        raise InputError(f"{subject} missing. Give all {count} parts, once each has finished.")
    return [found[number] for number in sorted(found)]


def _require_disjoint(datasets: list[Dataset]) -> None:
    """No raw image may stand in two files."""
    seen: dict[str, list[tuple[Dataset, set[int]]]] = {}
    for dataset in datasets:
        label = "rlnImageName" if names_raw(dataset) else RAW_NAME
        names = ImageNames.parse(dataset, label if label in dataset else "rlnImageName")
        for stack, rows in zip(names.stacks, rows_by_label(names.files), strict=True):
            numbers = set(names.numbers[rows].tolist())
            for other, theirs in seen.setdefault(stack, []):
                if other is not dataset and (both := numbers & theirs):
                    raise InputError(
                        f"{other.path} and {dataset.path} overlap: both have the particle "
                        f"{min(both)}@{stack}. Give each particle once."
                    )
            seen[stack].append((dataset, numbers))
