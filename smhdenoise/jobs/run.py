"""All the stages and the report in one directory, going on from whatever is finished there."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path

import h5py

from smhdenoise._version import __version__
from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile
from smhdenoise.formats.modelfile import write_model
from smhdenoise.formats.outputs.raw_images import RawImages
from smhdenoise.jobs import fingerprint, resume, steps
from smhdenoise.jobs.request import Request
from smhdenoise.jobs.resume import CONFIG, EXTRAS, NAMES, REPORT, STACK, STAGE_FILES, STAR, SUMMARY
from smhdenoise.jobs.summary import LIMITED, Summary, format_summary
from smhdenoise.jobs.workspace import Workspace, workspace
from smhdenoise.particles import Particles
from smhdenoise.runtime.resources import require_disk
from smhdenoise.settings import STAGES, Settings
from smhdenoise.settings.config import RUN_HEADING, format_config


def run(
    inputs: Sequence[Path],
    directory: Path,
    request: Request,
    around: Callable[[Particles, Workspace], AbstractContextManager[None]] | None = None,
) -> Path:
    """Denoise `inputs` into `directory`, and return the path of the stack.

    around : gives a context for the work, once the inputs are open.
    """
    settings = request.settings()
    own_config = _is_own_config(request, directory, settings)
    names = [name for name in NAMES if not (own_config and name == CONFIG)]
    with workspace(directory, names, settings) as space:
        space.outputs.protect([*inputs, *request.files])
        particles = steps.open_inputs(inputs, space)
        space.outputs.protect(particles.files)
        with around(particles, space) if around else nullcontext():
            _Run(inputs, particles, space, request.warnings()).complete()
    return directory / STACK


class _Run:
    def __init__(
        self, inputs: Sequence[Path], particles: Particles, space: Workspace, warnings: list[str]
    ) -> None:
        self.inputs = [str(path.absolute()) for path in inputs]
        self.particles = particles
        self.space = space
        #: Those that belong to no stage.
        self.warnings = warnings
        self.directory = space.outputs.directory
        self.origin = fingerprint.of_inputs(particles.files)
        self.results = [name for name in resume.RESULTS if name in space.outputs.names]
        self.raw = RawImages.of(particles.metadata, space.settings.names)
        paths = fingerprint.of_names(self.raw.paths_beside(self.directory / STACK))
        self.found = resume.inspect(space.outputs, self.origin, paths, space.settings)
        self.summaries: dict[str, Summary] = {}
        #: Old files stay until the first new one is ready, so that an early failure loses nothing.
        self.obsolete = list(self.found.conflicts)
        runtime, limits = space.runtime, self.found.finished.get("filter", {}).get(LIMITED)
        if limits and (runtime.memory > limits["memory_bytes"] or runtime.jobs < limits["jobs"]):
            runtime.note("The filter lacked memory the last time, and runs again.")
            earlier = STAGES[: STAGES.index("filter")]
            self.found.finished = {k: v for k, v in self.found.finished.items() if k in earlier}
            self.obsolete += set(space.outputs.existing()) - {STAGE_FILES[k] for k in earlier}

    def complete(self) -> None:
        settings, runtime = self.space.settings, self.space.runtime
        if self.found.conflicts and not settings.overwrite:
            raise InputError(
                f"{next(iter(self.found.conflicts.values()))} Add --overwrite to replace what is "
                "out of date, or choose another output directory."
            )
        for warning in self.warnings:
            runtime.warn(warning)
        if "reconstruct" not in self.found.finished:
            images = self.particles.images
            pixel_bytes = 2 if settings.float16 else 4
            require_disk(self.directory, len(images) * images.box**2 * pixel_bytes, STACK)
        for stage in STAGE_FILES:
            if not self._is_done(stage):
                self._write_stage_file(stage)
        if settings.report and "reconstruct" not in self.found.finished:
            with runtime.meanwhile(self._page) as page:
                self._write_results()
                self._report(page)
        else:
            if not self._is_done("reconstruct"):
                self._write_results()
            if settings.report:
                self._report(self._page)

    def _is_done(self, stage: str) -> bool:
        """Whether a stage is finished. If so, its summary and its warnings are taken up."""
        if stage in self.found.finished:
            self.space.runtime.note(f"{stage}: already done")
            self.summaries[stage] = self.found.finished[stage]
            for warning in self.summaries[stage]["warnings"]:
                self.space.runtime.warn(warning)
        return stage in self.found.finished

    def _page(self) -> str:
        with self._reading("filter") as (source, _):
            return steps.report_page(source)

    def _report(self, page: Callable[[], str]) -> None:
        # One that the summary does not list may be the user's, from `smhdenoise report`.
        unlisted = "report" not in self.found.finished
        if not (self.directory / REPORT).exists() or (unlisted and self.space.settings.overwrite):
            self._write_report(page)
        self.space.runtime.note(f"The report is {self.directory / REPORT}")

    def _write_stage_file(self, stage: str) -> None:
        with self._writing(STAGE_FILES[stage]) as [path]:
            if stage == "spca":
                header = steps.write_spca(self.particles, self.origin, path, self.space)
            else:
                with self._reading(STAGES[STAGES.index(stage) - 1]) as (source, previous):
                    header = steps.write_next(stage, source, previous, path, self.space)
        self.summaries[stage] = header.summary[stage]

    def _write_results(self) -> None:
        with self._writing(*self.results, SUMMARY, optional=EXTRAS) as [*paths, summary]:
            files = dict(zip(self.results, paths, strict=True))
            with self._reading("filter") as (source, header):
                write_model(source, header, files[resume.MODEL])
                self.summaries["reconstruct"] = steps.write_images(
                    source, files[STACK], files[STAR], self.directory / STACK, self.space, self.raw
                )
            files |= {name: self.space.outputs.temporary(name) for name in self._extras()}
            if CONFIG in files:
                files[CONFIG].write_text(self._config(), "utf-8")
            summary.write_text(self._summary(files))

    def _write_report(self, page: Callable[[], str]) -> None:
        with self._writing(REPORT) as [path]:
            self.summaries["report"] = steps.write_report(page, path, self.space)
        with self._writing(SUMMARY) as [path]:
            names = (*self.results, *self._extras())
            path.write_text(self._summary({name: self.directory / name for name in names}))

    def _extras(self) -> list[str]:
        summary = self.summaries["reconstruct"]
        written = [*summary["volume_files"], *summary.get("view_files", ())]
        return [name for name in EXTRAS if name in written]

    def _reading(
        self, stage: str
    ) -> AbstractContextManager[tuple[h5py.File, stagefile.StageHeader]]:
        """Each file was either just written or verified by `resume.inspect`."""
        return stagefile.read(self.directory / STAGE_FILES[stage], verify=False)

    def _writing(
        self, *names: str, optional: Sequence[str] = ()
    ) -> AbstractContextManager[list[Path]]:
        retire, self.obsolete = self.obsolete, []
        return self.space.outputs.writing(*names, retire=retire, optional=optional)

    def _config(self) -> str:
        heading = (
            f"{RUN_HEADING} {__version__}. Give this file to --config to "
            f"repeat it. {SUMMARY} names the input, and what the data chose for each `auto`."
        )
        # Leave to replace files is given for one command, not for all that reuse its settings.
        return format_config(replace(self.space.settings, overwrite=False), heading)

    def _summary(self, files: dict[str, Path]) -> str:
        settings = self.space.settings
        provenance = resume.provenance(self.directory, self.found, files, settings)
        return format_summary(self.summaries, {"inputs": self.inputs, **provenance}, self.warnings)


def _is_own_config(request: Request, directory: Path, settings: Settings) -> bool:
    """Whether the config file is the directory's own, and can stay because it says all."""
    own = directory / CONFIG
    if request.config is None or not own.exists() or not own.samefile(request.config):
        return False
    stated = Request(config=own).settings()
    if any(stated.of_stage(stage) != settings.of_stage(stage) for stage in STAGES):
        raise InputError(
            f"{own} is an input, so it cannot be replaced to record the flags that override it. "
            "Edit the file instead, or give a copy of it."
        )
    return True
