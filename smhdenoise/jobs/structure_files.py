"""The maps and the poses that go beside a denoised stack: their names, and writing them."""

from pathlib import Path

from smhdenoise.arrays import Array
from smhdenoise.formats.inputs.pixel_size import PLACEHOLDER_PIXEL_SIZE
from smhdenoise.formats.mrc.files import write_map
from smhdenoise.formats.outputs.columns import Findings
from smhdenoise.formats.outputs.poses_star import write_poses_star
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import Structure, unbinned

#: Names are claimed before the data say how many molecules and modes there are: this many of each.
MOST_MAPS = 8


def volume_name(stem: str) -> str:
    return f"{stem}_volume.mrc"


def poses_name(stem: str) -> str:
    return f"{stem}_poses.star"


def possible_names(stem: str) -> tuple[str, ...]:
    """Every file that may go with the stack of this name."""
    return (*_map_names(stem, MOST_MAPS - 1, 2, MOST_MAPS), poses_name(stem))


def write_structure(
    structure: Structure,
    findings: Findings,
    result: Reconstruction,
    raw: RawImages,
    stem: str,
    space: Workspace,
) -> list[str]:
    """Write each file to its temporary path, and return their names."""
    outputs, store = space.outputs, result.store
    # RELION takes a reference only with the box and the pixel size of its particles.
    box, voxel_size = result.box, result.pixel_size or PLACEHOLDER_PIXEL_SIZE
    for name, density in (maps := _maps(structure, stem)).items():
        write_map(outputs.temporary(name), unbinned(density, box), box, voxel_size)
    poses = poses_name(stem)
    write_poses_star(
        outputs.temporary(poses),
        raw,
        final=Path(outputs.directory, poses),
        findings=findings,
        angles=structure.angles,
        origins=structure.origins,
        pixel_size=result.pixel_size,
        classes=structure.classes if structure.others else None,
        phase_flipped=store.sets[0].pca.transfer.phase_flipped,
    )
    for one in store.sets:
        if not one.maps:
            space.runtime.warn(
                f"Half-set {one.number} has no volume, so there are no half maps, and its rows of "
                f"{poses} have no pose: their angles and origins are 0."
            )
    return [*maps, poses]


def _maps(structure: Structure, stem: str) -> dict[str, Array]:
    others, halves, modes = structure.others, structure.half_maps, structure.modes
    if max(1 + len(others), len(modes)) > MOST_MAPS:
        raise ValueError(f"{1 + len(others)} volumes and {len(modes)} modes are too many to name")
    names = _map_names(stem, len(others), len(halves), len(modes))
    return dict(zip(names, (structure.volume, *others, *halves, *modes), strict=True))


def _map_names(stem: str, others: int, halves: int, modes: int) -> list[str]:
    return [
        volume_name(stem),
        *(f"{stem}_volume{2 + k}.mrc" for k in range(others)),
        *(f"{stem}_half{1 + k}.mrc" for k in range(halves)),
        *(f"{stem}_mode{1 + k}.mrc" for k in range(modes)),
    ]
