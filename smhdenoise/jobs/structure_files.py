"""The maps, the poses and the class averages that go beside a denoised stack."""

from itertools import chain
from pathlib import Path

from smhdenoise.formats.inputs.pixel_size import PLACEHOLDER_PIXEL_SIZE
from smhdenoise.formats.mrc.files import StackWriter, write_map
from smhdenoise.formats.outputs.columns import Findings
from smhdenoise.formats.outputs.poses_star import write_poses_star
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import SERIES, Structure, unbinned
from smhdenoise.pipeline.reconstruct.views import class_averages

#: Names are claimed before the data say how many molecules and modes there are.
MOST_VOLUMES, MOST_MODES = 23, 8


def volume_name(stem: str) -> str:
    return f"{stem}_volume.mrc"


def poses_name(stem: str) -> str:
    return f"{stem}_poses.star"


def views_name(stem: str) -> str:
    return f"{stem}_views.mrcs"


def possible_names(stem: str) -> tuple[str, ...]:
    """Every file that may go with the stack of this name."""
    return (*_map_names(stem, MOST_VOLUMES - 1, 2, MOST_MODES), poses_name(stem), views_name(stem))


def write_views(result: Reconstruction, stem: str, space: Workspace) -> list[str]:
    """The class averages, if there are any. Returns the name of their file."""
    if not len(images := class_averages(result.store, result.box)):
        return []
    path = space.outputs.temporary(views_name(stem))
    writer = StackWriter.create(path, len(images), result.box, result.pixel_size, False)
    writer.finish([writer.write(0, -images if space.settings.invert else images)])
    return [views_name(stem)]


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
    others, halves, modes = structure.others, structure.half_maps, structure.modes
    assert len(others) < MOST_VOLUMES and len(modes) <= MOST_MODES
    maps = _map_names(stem, len(others), len(halves), len(modes))
    series = map(structure.at, structure.path() if modes else ())
    densities = chain([structure.volume], others, halves, modes, series)
    for name, density in zip(maps, densities, strict=True):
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
        phase_flipped=store.sets[0].pca.transfer.phase_flipped,
    )
    for one in store.sets:
        if not one.maps:
            space.runtime.warn(
                f"Half-set {one.number} has no volume, so there are no half maps, and its rows of "
                f"{poses} have no pose: their angles and origins are 0."
            )
    return [*maps, poses]


def _map_names(stem: str, others: int, halves: int, modes: int) -> list[str]:
    return [
        volume_name(stem),
        *(f"{stem}_volume{2 + k}.mrc" for k in range(others)),
        *(f"{stem}_half{1 + k}.mrc" for k in range(halves)),
        *(f"{stem}_mode{1 + k}.mrc" for k in range(modes)),
        *(f"{stem}_series{1 + k:02}.mrc" for k in range(SERIES * bool(modes))),
    ]
