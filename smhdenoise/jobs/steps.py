"""The stages, each writing to the path that it is given. `run` and `single` choose the paths."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py

from smhdenoise.arrays import Array
from smhdenoise.formats import stagefile
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.mrc.files import StackWriter, in_zyx_order, map_slabs, read_map_header
from smhdenoise.formats.outputs.columns import Findings
from smhdenoise.formats.outputs.denoised_star import write_denoised_star
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.stacks.naming import RELION, misread
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.imaging.focus import focus_in_box
from smhdenoise.jobs import fingerprint
from smhdenoise.jobs.structure_files import write_structure, write_views
from smhdenoise.jobs.summary import Summary, recording
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.kernels.warmup import compile_missing
from smhdenoise.particles import Particles
from smhdenoise.pipeline.admission import admit, require_poses_for_focus
from smhdenoise.pipeline.filter.stage import filter_coefficients
from smhdenoise.pipeline.harmonics.stage import harmonics
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import coordinates_of, structure_of
from smhdenoise.pipeline.reconstruct.views import view_numbers
from smhdenoise.pipeline.spca.stage import spca
from smhdenoise.pipeline.store.sets import Store


def open_inputs(inputs: Sequence[Path], space: Workspace) -> Particles:
    settings = space.settings
    particles = open_particles(
        inputs,
        datadir=Path(settings.datadir) if settings.datadir else None,
        pixel_size=settings.pixel_size,
        subset=settings.subset,
        sample=settings.sample,
        seed=settings.seed,
        unpack_dir=space.outputs.temporary("unpacked"),
    )
    if not settings.focus:
        return particles
    path = Path(settings.focus)
    focus = _read_focus(path, particles.images.box, particles.pixel_size)
    return replace(particles, focus=focus, files=(*particles.files, path))


def _read_focus(path: Path, box: int, pixel_size: float | None) -> Array:
    """A mask that states no voxel size is taken to span the box."""
    header = read_map_header(path)
    size, voxel = header.shape[0], header.pixel_size
    span = size * voxel / (box * pixel_size) if voxel and pixel_size else 1.0
    return in_zyx_order(focus_in_box(map_slabs(header), size, span, str(path)), header)


def write_spca(particles: Particles, origin: str, path: Path, space: Workspace) -> StageHeader:
    """The first stage. `origin` is the fingerprint of the inputs."""

    def compute(out: h5py.Group) -> Summary:
        for warning in particles.warnings:
            space.runtime.warn(warning)
        return spca(particles, out, space.settings, space.runtime)

    admit(particles, space.settings, space.runtime)
    start = StageHeader("input", origin, inputs=[str(file) for file in particles.files])
    return _write_stage_file("spca", compute, start, path, space)


def write_next(
    stage: str, source: h5py.File, header: StageHeader, path: Path, space: Workspace
) -> StageHeader:
    """The stage harmonics or filter."""
    settings, store, focus = space.settings, Store(source), None
    # The first stage has stored its own mask, whose file may be on another machine.
    if stage == "filter" and settings.focus not in (None, header.settings["spca"].get("focus")):
        require_poses_for_focus(store.angles is not None)
        space.outputs.protect([mask := Path(str(settings.focus))])
        focus = _read_focus(mask, store.box, store.pixel_size)

    def compute(out: h5py.Group) -> Summary:
        if stage == "harmonics":
            return harmonics(source, out, settings, space.runtime)
        return filter_coefficients(source, out, settings, space.runtime, focus)

    return _write_stage_file(stage, compute, header, path, space)


def write_images(
    source: h5py.File,
    stack: Path,
    star: Path,
    final: Path,
    space: Workspace,
    raw: RawImages | None = None,
) -> Summary:
    """The denoised stack and its STAR file, which names the stack as `final`.

    If there is a volume, its files go to their temporary paths, and the summary names them.
    raw : the input, if it is at hand. Otherwise `source` tells where it was.
    """
    settings = space.settings
    with recording("reconstruct", space.runtime) as summary:
        result = Reconstruction(source, settings)
        if raw is None:
            metadata = result.store.metadata.tobytes()
            raw = RawImages.stored(metadata, settings.names, Path(source.filename), final)
        check_names(raw, final, space)
        writer = StackWriter.create(
            stack, result.n, result.box, result.pixel_size, settings.float16
        )
        with space.runtime.meanwhile(
            partial(_write_tables, result, raw, star, final, space)
        ) as tables:
            writer.finish(map(writer.write_ends, result.run(writer.write_pages, space.runtime)))
            files = tables()
        summary.update(
            n=result.n,
            box=result.box,
            pixel_size=result.pixel_size,
            ctf_removed=result.ctf_removed,
            volume_files=files,
            view_files=write_views(result, final.stem, space),
        )
    return summary


def _write_tables(
    result: Reconstruction, raw: RawImages, star: Path, final: Path, space: Workspace
) -> list[str]:
    """The STAR file and any volume's files. Returns the names of the latter."""
    structure = structure_of(result.store)
    findings = Findings(
        result.scores,
        result.reasons,
        result.store.originals,
        coordinates_of(result.store, structure),
        view_numbers(result.store),
        structure.classes if structure and structure.others else None,
        structure.states if structure and structure.states.any() else None,
    )
    write_denoised_star(
        star,
        raw,
        stack=final,
        findings=findings,
        ctf_removed=result.ctf_removed,
        phase_flipped=result.phase_flipped,
        aligned=space.settings.align,
        pixel_size=result.pixel_size,
    )
    return write_structure(structure, findings, result, raw, final.stem, space) if structure else []


def check_names(raw: RawImages, final: Path, space: Workspace) -> None:
    paths = (path.removesuffix(":mrcs") for path in raw.paths_beside(final))
    if raw.style == RELION and (path := next(filter(misread, paths), None)):
        space.runtime.warn(
            f"RELION cannot open {path}, since it misreads # and : in a path. To use the STAR "
            "files there, rename that folder or file."
        )


def report_page(source: h5py.File) -> str:
    from smhdenoise.report.page import render  # no other stage should pay for its imports

    return render(source)


def write_report(page: Callable[[], str], path: Path, space: Workspace) -> Summary:
    """page : gives `report_page`."""
    with recording("report", space.runtime) as summary:
        path.write_text(page(), "utf-8", errors="replace")
    return summary


def _write_stage_file(
    stage: str,
    compute: Callable[[h5py.Group], Summary],
    previous: StageHeader,
    path: Path,
    space: Workspace,
) -> StageHeader:
    compile_missing(space.runtime.jobs, space.runtime.memory, space.runtime.note)
    with stagefile.create(path) as out:
        with recording(stage, space.runtime) as summary:
            summary.update(compute(out))
        header = StageHeader(
            stage,
            fingerprint.of_stage(stage, previous.fingerprint, space.settings),
            {**previous.settings, stage: space.settings.of_stage(stage)},
            {**previous.summary, stage: summary},
            previous.inputs,
        )
        stagefile.write_header(out, header)
    return header
