"""One call of `apply`: from what its directory holds to what a fresh call would leave there."""

import json
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from smhdenoise._version import __version__
from smhdenoise.arrays import Array, joined, row_blocks
from smhdenoise.errors import InputError
from smhdenoise.formats.mrc.header import read_header
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.formats.mrc.writer import StackWriter
from smhdenoise.formats.outputs.denoised_star import write_denoised_star
from smhdenoise.formats.outputs.poses_star import write_poses_star
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.jobs import steps
from smhdenoise.jobs.identity import Identity, Pixels, find
from smhdenoise.jobs.ledger import LEDGER, Ledger, Rows, read_ledger
from smhdenoise.jobs.resume import STACK, STAR, SUMMARY
from smhdenoise.jobs.structure_files import poses_name
from smhdenoise.jobs.summary import Summary, format_summary, recording
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.kernels.warmup import compile_missing
from smhdenoise.particles import Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.further import stage
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.store.sets import Store

POSES = poses_name(Path(STACK).stem)
#: The temporary stack of the images that this round makes.
NEW_IMAGES = "new.mrcs"


@dataclass(frozen=True)
class Round:
    """marks : for the optics tables. sources : the model and the input, as the summary has them."""

    model: Store
    header: StageHeader
    particles: Particles
    space: Workspace
    marks: dict[str, str]
    sources: Summary

    def complete(self) -> None:
        runtime, (ours, old) = self.space.runtime, self._earlier()
        compile_missing(runtime.jobs, runtime.memory, runtime.note)
        with recording("apply", runtime) as summary:
            for warning in self.particles.warnings:
                runtime.warn(warning)
            # This comes first, so that an image that changes while it is denoised is done again.
            pixels = Pixels.of(self.particles, old.pixels if old else None, runtime)
            if ours:
                self._require_nothing_dropped(old, pixels)
            identity = Identity.of(self.model, self.particles, pixels)
            known = find(identity.keys, old.keys if old else identity.keys[:0])
            ledger, places = self._completed(old, known, identity, pixels, None)

            # Whether the model fits a micrograph is judged beside all the others.
            rows, originals = ledger.rows, identity.rows_at(ledger.rows.original_ranks)
            foreign = stage.foreign_rows(self.model, self.particles, rows.tests, originals)
            if (changed := foreign != rows.foreign).any():
                known[changed] = -1
                ledger, places = self._completed(old, known, identity, pixels, foreign)

            rows, new = ledger.rows, int(np.count_nonzero(places >= len(old or ())))
            if ours:
                runtime.note(f"{len(places) - new:,} rows are done, and {new:,} new.")
            facts = rows.conditions, originals, rows.foreign, rows.probabilities
            summary.update(stage.summarize(self.model, *facts, runtime), new=new)
        self._write_tables(rows, originals, summary)
        self._publish(ledger, old, places)

    def _completed(
        self,
        old: Ledger | None,
        known: Array,
        identity: Identity,
        pixels: Pixels,
        foreign: Array | None,
    ) -> tuple[Ledger, Array]:
        """Do each micrograph that has a row whose result is not known. Returns the ledger of all
        rows, and the place of each one's image: among the old ones, or the new ones after them.

        known : (n,) each row's place in the old ledger, or −1. foreign : as for `stage.denoise`.
        """
        new, places = (
            np.flatnonzero(np.isin(identity.labels, identity.labels[known < 0])),
            known.copy(),
        )
        places[new] = len(old or ()) + np.arange(len(new))
        results = [(old.rows, old.statistics)] if old else []
        if len(new):
            results.append(self._denoised(new, identity, None if foreign is None else foreign[new]))
        rows = joined([own for own, _ in results])[places]
        statistics = np.concatenate([own for _, own in results])[places]
        return Ledger(rows, identity.keys, pixels, statistics), places

    def _earlier(self) -> tuple[bool, Ledger | None]:
        """Whether the directory is that of an earlier round, and the ledger if its rows can serve.
        Whatever else is in the way needs --overwrite."""
        outputs, settings = self.space.outputs, self.space.settings
        path, stack = outputs.directory / LEDGER, outputs.directory / STACK
        if not (names := outputs.existing()):
            return False, None
        cause = f"{outputs.directory / names[0]} exists."
        if LEDGER in names:
            try:
                ours, ledger = read_ledger(path, self.header, settings)
                cause = f"{stack} was made by another model, or with other settings."
            except InputError:
                ours, ledger, cause = False, None, f"{path} is damaged."
            if ours and not (ledger and STACK in names):
                return True, None
            if ours and ledger:
                if not ledger.keys[self._writer(stack, 0).images_held() :].any():
                    return True, ledger
                cause = f"{stack} has changed since it was written."
        if not settings.overwrite:
            raise InputError(f"{cause} Add --overwrite to start anew, or choose another directory.")
        return False, None

    @cached_property
    def _last_summary(self) -> Summary:
        try:
            return dict(json.loads((self.space.outputs.directory / SUMMARY).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _require_nothing_dropped(self, old: Ledger | None, pixels: Pixels) -> None:
        """Results go when their rows leave the input. But that another file lacks them, or another
        choice of its rows, is more likely a slip in the command."""
        last, rows, stack = (
            self._last_summary,
            self.sources["rows"],
            self.space.outputs.directory / STACK,
        )
        same_files = not set(last.get("inputs", ())).isdisjoint(self.sources["inputs"])
        same_rows = last.get("rows", dict.fromkeys(rows)) == rows
        if (same_files and same_rows) or self.space.settings.overwrite or not stack.exists():
            return
        if not old or not np.isin(old.pixels.checksums[old.keys > 0], pixels.checksums).all():
            origin = "other rows of this input" if same_files else "another input"
            raise InputError(
                f"{stack} was made from {origin}, and its results would be lost. Add --overwrite "
                "to replace them, or choose another directory."
            )

    @property
    def _pixel_size(self) -> float | None:
        """Of the denoised images. Only aligned ones are left at the model's."""
        own, model = self.particles.pixel_size, self.model.pixel_size or None
        return (model or own) if self.space.settings.align else (own or model)

    def _writer(self, path: Path, n: int) -> StackWriter:
        box, float16 = self.particles.images.box, self.space.settings.float16
        return StackWriter(path.absolute(), n, box, self._pixel_size, float16)

    def _denoised(
        self, rows: Array, identity: Identity, foreign: Array | None
    ) -> tuple[Rows, Array]:
        """Do these rows, and write their images to NEW_IMAGES. Returns their statistics too."""
        runtime, path = self.space.runtime, self.space.outputs.temporary(NEW_IMAGES)
        writer = self._writer(path, len(rows)).created()
        with runtime.scratch(len(rows) * memory.STORED_BYTES_PER_APPLIED) as group:
            conditions = stage.denoise(
                self.model, self.particles.take(rows), group, runtime, foreign
            )
            result = Reconstruction(group, self.space.settings)
            with runtime.meanwhile(partial(Rows.of, result, conditions, identity, rows)) as found:
                statistics = [*map(writer.write_ends, result.run(writer.write_pages, runtime))]
                writer.finish(statistics)
                return found(), np.concatenate(statistics)

    def _write_tables(self, rows: Rows, originals: Array, summary: Summary) -> None:
        """The STAR files and the summary, to their temporary paths."""
        particles, settings, outputs = self.particles, self.space.settings, self.space.outputs
        raw, stack = RawImages.of(particles.metadata, settings.names), outputs.directory / STACK
        findings = rows.findings(originals, self.marks)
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
            pixel_size=self._pixel_size,
        )
        if rows.angles.size:
            write_poses_star(
                outputs.temporary(POSES),
                raw,
                final=outputs.directory / POSES,
                findings=findings,
                angles=rows.angles,
                origins=rows.origins,
                pixel_size=self._pixel_size,
                phase_flipped=particles.phase_flipped,
            )
        summary = summary | {
            "box": particles.images.box,
            "pixel_size": self._pixel_size,
            "ctf_removed": ctf_removed,
            "estimated": {"junk_share": 1 - summary["particle_count"] / summary["n"]},
        }
        # In the directory of the model's own run, the record of that run stays.
        beside = Path(self.sources["model"]).parent.samefile(outputs.directory)
        stages = self._last_summary.get("stages", {}) if beside else {}
        provenance = self.sources | {"program_version": __version__}
        text = format_summary(stages | {"apply": summary}, provenance)
        outputs.temporary(SUMMARY).write_text(text)

    def _publish(self, ledger: Ledger, old: Ledger | None, places: Array) -> None:
        """Put the stack and the tables in place. Wherever this is stopped, the ledger vouches only
        for what the stack holds, and no STAR file names an image that has been replaced.

        If no result has to move, the stack is changed in place. Otherwise it is written anew.
        """
        outputs, n, count = self.space.outputs, len(places), len(old or ())
        stack, rows, kept = outputs.directory / STACK, np.arange(n), places < count
        stays = np.isin(np.arange(count), places[places == rows])
        existing = self._writer(stack, n)
        in_place = kept.any() and n >= existing.images_held() and stays.sum() == kept.sum()
        if not kept.any():
            outputs.temporary(NEW_IMAGES).rename(outputs.temporary(STACK))
        elif not in_place:
            writer = self._writer(outputs.temporary(STACK), n).created()
            self._copy(rows, places, count, writer)
            writer.finish([ledger.statistics])

        if not (old and stays.all()):
            safe = old.vouching_for(stays) if old else ledger.vouching_for(np.zeros(n, bool))
            self._write_ledger(safe, retire=[POSES, STAR] + [STACK] * (not kept.any()))
        with outputs.writing(*[STACK] * (not in_place), STAR, SUMMARY, optional=[POSES]):
            if in_place and not (kept.all() and existing.is_finished()):
                with existing.growing():
                    self._copy(rows[~kept], places, count, existing)
                    existing.finish([ledger.statistics])
        self._write_ledger(ledger, retire=[])

    def _write_ledger(self, ledger: Ledger, retire: list[str]) -> None:
        with self.space.outputs.writing(LEDGER, retire=retire) as [path]:
            ledger.write(path, self.header, self.space.settings)

    def _copy(self, rows: Array, places: Array, count: int, writer: StackWriter) -> None:
        """The images of these ascending rows, from the `count` old ones and the new ones."""
        outputs, is_new = self.space.outputs, places >= count
        paths = [outputs.directory / STACK] + [outputs.temporary(NEW_IMAGES)] * bool(is_new.any())
        headers = tuple(map(read_header, paths))
        source = Stack(headers, is_new.astype(np.int32), places - count * is_new, writer.box)
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        blocks = [run[part] for run in runs for part in row_blocks(len(run), writer.box**2)]
        self.space.runtime.each(lambda own: writer.write(own[0], source.take(own).read()), blocks)
