"""The STAR files of several applications of one model, as one."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.merge import merged
from smhdenoise.formats.outputs.columns import MODEL, RAW_ROOT, REPEAT_OF, REPLACED
from smhdenoise.formats.outputs.selection import named_for, names_raw
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import read_relion
from smhdenoise.formats.star.table import Column
from smhdenoise.formats.star.writer import write_star

#: What the files must agree on, and what it means if they do not.
_SHARED = {
    MODEL: "comes from another model, whose poses, modes and classes mean other things",
    REPLACED: "is another kind of file, or was written with other flags",
    RAW_ROOT: "names its raw images from another folder",
}


def join(sources: Sequence[Path], path: Path, *, final: Path, warnings: list[str]) -> int:
    """Write the rows of all the sources in their order, and return how many there are.

    path, final : where to write, and where the file will lie once the caller has renamed it.
    """
    datasets, parts, count = [read_relion(source) for source in sources], [], 0
    for dataset in datasets:
        _require_like(dataset, datasets[0])
        names = named_for(final, dataset, "raw" if names_raw(dataset) else "denoised")
        repeated = dataset.numbers(REPEAT_OF).astype(int)
        repeats = Column.from_array(repeated + count * (repeated > 0))
        columns = {"rlnImageName": names, REPEAT_OF: repeats}
        parts.append(replace(dataset, particles=dataset.particles | columns))
        count += len(dataset)
    optics, particles = merged(parts, warnings)
    write_star(path, datasets[0].others | {"optics": optics, "particles": particles})
    return count


def _require_like(dataset: Dataset, first: Dataset) -> None:
    if any(label not in dataset for label in (*_SHARED, REPEAT_OF)):
        raise InputError(
            f"{dataset.path} names no model. Give the denoised.star or the denoised_poses.star "
            "that `smhdenoise apply` wrote for each part."
        )
    for label, meaning in _SHARED.items():
        if set(dataset.optics[label]) != set(first.optics[label]):
            raise InputError(
                f"{dataset.path} cannot join {first.path}: it {meaning}. Leave it out."
            )
