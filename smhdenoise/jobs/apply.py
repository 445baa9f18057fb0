"""A fitted model on other picks, going on from the rows that are done in the directory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from smhdenoise._version import __version__
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.modelfile import read_model
from smhdenoise.formats.mrc.writer import BlockEnds, StackWriter, Stats
from smhdenoise.formats.outputs.denoised_star import write_denoised_star
from smhdenoise.formats.outputs.poses_star import write_poses_star
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.jobs import fingerprint, steps
from smhdenoise.jobs.ledger import LEDGER, Ledger, Rows, digest_of
from smhdenoise.jobs.request import Request
from smhdenoise.jobs.resume import STACK, STAR, SUMMARY
from smhdenoise.jobs.structure_files import poses_name
from smhdenoise.jobs.summary import Summary, format_summary, recording
from smhdenoise.jobs.workspace import Workspace, workspace
from smhdenoise.kernels.warmup import compile_missing
from smhdenoise.particles import Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.further import stage
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.spca.findings import LISTED
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.settings import Settings

POSES = poses_name(Path(STACK).stem)
#: The settings that say how the model's own picks were to be read. They hold for further ones too.
INHERITED = ("pixel_size", "phase_flipped")


def apply(
    path: Path,
    inputs: Sequence[Path],
    directory: Path,
    request: Request,
    part: tuple[int, int] | None = None,
) -> Path:
    """Denoise `inputs` by the model at `path`, and return the path of the stack.

    part : (k, n) to do only the kth of n parts of the rows.
    """
    with read_model(path) as (file, header):
        inherited = {name: header.settings["spca"][name] for name in INHERITED}
        # The config file of the model's own run may name a mask, which only that run needed.
        settings = replace(Settings(**inherited | request.given()), focus=None)
        with workspace(directory, [STACK, POSES, STAR, SUMMARY, LEDGER], settings) as space:
            space.outputs.protect([path, *inputs, *request.files])
            particles, model = _opened(inputs, part, space), Store(file)
            space.outputs.protect(particles.files)
            flipped = particles.phase_flipped or settings.phase_flipped
            particles = stage.admitted(model, replace(particles, phase_flipped=flipped))
            sources = {"model": str(path.absolute()), "inputs": [str(p.absolute()) for p in inputs]}
            for warning in request.warnings():
                space.runtime.warn(warning)
            _Application(model, header, particles, space, sources).complete()
    return directory / STACK


def _opened(inputs: Sequence[Path], part: tuple[int, int] | None, space: Workspace) -> Particles:
    if part and (space.settings.subset or space.settings.sample):
        raise InputError("--part chooses the rows. Leave out --subset and --sample.")
    particles = steps.open_inputs(inputs, space)
    if not part:
        return particles
    start, stop = part_of(len(particles.images), particles.micrographs, *part)
    subset = replace(space.settings, subset=f"{start + 1}-{stop}")
    return steps.open_inputs(inputs, replace(space, settings=subset))


def part_of(n: int, micrographs: Array | None, number: int, count: int) -> tuple[int, int]:
    """The first row of this part of n rows, and the end. Each ends with a micrograph, if they are
    enough to go round."""
    if count > n:
        raise InputError(f"{n:,} rows cannot make {count:,} parts. Ask for fewer.")
    ends = np.arange(count + 1) * n // count
    if micrographs is not None:
        edges = np.flatnonzero(np.diff(micrographs, prepend=-1, append=-1))
        if np.diff(whole := edges[np.searchsorted(edges, ends)]).all():
            ends = whole
    return int(ends[number - 1]), int(ends[number])


@dataclass(frozen=True)
class _Application:
    """sources : the paths of the model and of the inputs, as the summary gives them."""

    model: Store
    header: StageHeader
    particles: Particles
    space: Workspace
    sources: Summary

    def complete(self) -> None:
        outputs, n = self.space.outputs, len(self.particles.images)
        if not (old := self._earlier()):
            with outputs.writing(STACK, STAR, SUMMARY, LEDGER, optional=[POSES]) as [stack, *_]:
                self._write_tables(ledger := self._denoised(None, stack))
                ledger.write(outputs.temporary(LEDGER), self._own_header)
            return
        self.space.runtime.note(f"{len(old.rows):,} rows are done, and {n - len(old.rows):,} new.")
        # The ledger comes last. Whatever a stopped command added before it is added again.
        ledger = self._denoised(old, outputs.directory / STACK) if len(old.rows) < n else old
        with outputs.writing(STAR, SUMMARY, optional=[POSES]):
            self._write_tables(ledger)
        with outputs.writing(LEDGER) as [path]:
            ledger.write(path, self._own_header)

    @property
    def _own_header(self) -> StageHeader:
        own = fingerprint.of_application(self.header.fingerprint, self.space.settings)
        return replace(self.header, fingerprint=own)

    def _earlier(self) -> Ledger | None:
        """The ledger to go on from. Without one, whatever is in the way needs --overwrite."""
        outputs, particles = self.space.outputs, self.particles
        path, stack = outputs.directory / LEDGER, outputs.directory / STACK
        if not (names := outputs.existing()):
            return None
        cause = f"{outputs.directory / names[0]} exists."
        if LEDGER in names:
            try:
                ledger = Ledger.read(path, self._own_header.fingerprint)
                cause = f"{stack} was made by another model, other settings or another version."
            except InputError:
                ledger, cause = None, f"{path} is damaged."
            if ledger and (count := len(ledger.rows)):
                if count > len(particles.images) or ledger.digest != digest_of(particles, count):
                    cause = f"The input no longer begins with the {count:,} rows of {stack}."
                elif not self._writer(stack).holds(count):
                    cause = f"{stack} has changed since it was written."
                else:
                    return ledger
        if not self.space.settings.overwrite:
            raise InputError(f"{cause} Add --overwrite to start anew, or choose another directory.")
        return None

    def _writer(self, stack: Path) -> StackWriter:
        images, float16 = self.particles.images, self.space.settings.float16
        return StackWriter(
            stack.absolute(), len(images), images.box, self.particles.pixel_size, float16
        )

    def _denoised(self, old: Ledger | None, stack: Path) -> Ledger:
        """Do the rows that the ledger lacks, and add their images to the stack."""
        runtime, start, writer = (
            self.space.runtime,
            len(old.rows) if old else 0,
            self._writer(stack),
        )
        new = self.particles.take(slice(start, None))
        compile_missing(runtime.jobs, runtime.note)
        with (
            recording("apply", runtime) as summary,
            runtime.scratch(len(new.images) * memory.STORED_BYTES_PER_APPLIED) as group,
            writer.growing(start),
        ):
            for warning in new.warnings:
                runtime.warn(warning)
            summary.update(stage.apply(self.model, new, group, runtime))
            result = Reconstruction(group, self.space.settings)
            with runtime.meanwhile(partial(Rows.of, result, start)) as found:
                ends = result.run(partial(_write_from, start, writer), runtime)
                stats = sum(map(writer.write_ends, ends), old.stats if old else Stats())
                rows = old.rows.followed_by(found()) if old else found()
            writer.finish([stats])
        summary["faulty"] = [own | {"row": own["row"] + start} for own in summary["faulty"]]
        summary = _totals(old.summary, summary) if old else summary
        return Ledger(
            rows, digest_of(self.particles, len(rows)), stats, summary | {"new": result.n}
        )

    def _write_tables(self, ledger: Ledger) -> None:
        """The STAR files and the summary, to their temporary paths."""
        particles, settings, outputs = self.particles, self.space.settings, self.space.outputs
        raw, rows = RawImages.of(particles.metadata, settings.names), ledger.rows
        findings, stack = rows.findings(self.header.fingerprint), outputs.directory / STACK
        ctf_removed = particles.ctf is not None and settings.ctf == "remove"
        steps.check_names(raw, stack, self.space)
        write_denoised_star(
            outputs.temporary(STAR),
            raw,
            stack=stack,
            findings=findings,
            ctf_removed=ctf_removed,
            phase_flipped=particles.phase_flipped and not ctf_removed,
            aligned=settings.align,
        )
        if rows.angles.size:
            write_poses_star(
                outputs.temporary(POSES),
                raw,
                final=outputs.directory / POSES,
                findings=findings,
                angles=rows.angles,
                origins=rows.origins,
                pixel_size=particles.pixel_size,
                phase_flipped=particles.phase_flipped,
            )
        summary = ledger.summary | {
            "box": particles.images.box,
            "pixel_size": particles.pixel_size,
            "ctf_removed": ctf_removed,
            "estimated": {"junk_share": 1 - ledger.summary["particle_count"] / len(rows)},
        }
        provenance = self.sources | {"program_version": __version__}
        outputs.temporary(SUMMARY).write_text(format_summary({"apply": summary}, provenance))


def _write_from(first: int, writer: StackWriter, start: int, images: Array) -> BlockEnds:
    return writer.write_pages(first + start, images)


def _totals(old: Summary, new: Summary) -> Summary:
    """The counts, the times and the lists of two applications, added up."""
    both = {key: old[key] + value for key, value in new.items()}
    return both | {
        "faulty": both["faulty"][:LISTED],
        "warnings": list(dict.fromkeys(both["warnings"])),
        "peak_memory_bytes": max(old["peak_memory_bytes"], new["peak_memory_bytes"]),
    }
