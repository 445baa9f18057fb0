"""A fitted model on other picks. It follows an input that changes, and does only what has."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.formats.modelfile import read_model
from smhdenoise.formats.outputs.columns import FLAGS, MODEL, PART
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.jobs import fingerprint, parts, steps
from smhdenoise.jobs.identity import with_micrographs
from smhdenoise.jobs.ledger import LEDGER
from smhdenoise.jobs.request import Request
from smhdenoise.jobs.resume import STACK, STAR, SUMMARY
from smhdenoise.jobs.round import POSES, Round
from smhdenoise.jobs.workspace import Workspace, workspace
from smhdenoise.particles import Particles
from smhdenoise.pipeline.further.admission import admitted
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.settings import OPTIONS, Settings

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
    names = [STACK, POSES, STAR, SUMMARY, LEDGER]
    with _opened(path, inputs, directory, names, request) as (model, header, particles, space):
        settings = space.settings
        flags = fingerprint.applied_flags(settings).items()
        marks = {
            MODEL: fingerprint.of_model(header),
            FLAGS: ",".join(f"{name}={OPTIONS[name].spell(value)}" for name, value in flags),
        }
        if part:
            if settings.subset or settings.sample:
                raise InputError("--part chooses the rows. Leave out --subset and --sample.")
            particles, own = parts.cut(particles, *part)
            marks |= own
        sources = {
            "model": str(path.absolute()),
            "inputs": [str(one.absolute()) for one in inputs],
            "rows": {"subset": settings.subset, "sample": settings.sample, "part": marks.get(PART)},
        }
        Round(model, header, particles, space, marks, sources).complete()
    return directory / STACK


def freeze(path: Path, inputs: Sequence[Path], directory: Path, request: Request) -> Path:
    """Check `inputs` against the model at `path`, and return the path of a copy of their rows."""
    with _opened(path, inputs, directory, [parts.FROZEN], request) as (_, _, particles, space):
        for warning in particles.warnings:
            space.runtime.warn(warning)
        return parts.write_frozen(particles, space)


def as_applied(particles: Particles, settings: Settings) -> Particles:
    """Opened inputs, with what `apply` takes to be true of them."""
    flipped = particles.phase_flipped or settings.phase_flipped
    return with_micrographs(replace(particles, phase_flipped=flipped))


@contextmanager
def _opened(
    path: Path, inputs: Sequence[Path], directory: Path, names: list[str], request: Request
) -> Iterator[tuple[Store, StageHeader, Particles, Workspace]]:
    with read_model(path) as (file, header):
        inherited = {name: header.settings["spca"][name] for name in INHERITED}
        # The config file of the model's own run may name a mask, which only that run needed.
        settings = replace(Settings(**inherited | request.given()), focus=None)
        with workspace(directory, names, settings) as space:
            space.outputs.protect([path, *inputs, *request.files])
            particles, model = steps.open_inputs(inputs, space), Store(file)
            space.outputs.protect(particles.files)
            admitted(model, particles)
            for warning in request.warnings():
                space.runtime.warn(warning)
            warnings = (*particles.warnings, *_unfinished(inputs))
            yield model, header, replace(as_applied(particles, settings), warnings=warnings), space


def _unfinished(inputs: Sequence[Path]) -> Iterator[str]:
    """A STAR file that is being written cannot be told from a finished one without a last LF."""
    for path in (one for one in inputs if one.suffix == ".star"):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 4, 0))
            if file.read().rstrip(b"\0\x1a")[-1:].strip():
                yield (
                    f"{path} does not end with a line end, so its last value may be cut short. If "
                    "it is still being written, the same command will later do that row again."
                )
