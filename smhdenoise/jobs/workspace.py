"""What every command that writes files runs inside."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from smhdenoise.errors import InputError
from smhdenoise.jobs.atomic import Outputs
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings


@dataclass(frozen=True)
class Workspace:
    settings: Settings
    runtime: Runtime
    outputs: Outputs

    def admit(self, inputs: Sequence[Path]) -> None:
        """Refuse outputs that are among `inputs`, or that exist without leave to overwrite."""
        self.outputs.protect(inputs)
        self.outputs.refuse_existing(self.settings.overwrite)


@contextmanager
def workspace(directory: Path, names: Sequence[str], settings: Settings) -> Iterator[Workspace]:
    """Claim `names` in `directory`, and start a runtime that spills there."""
    with Outputs(directory, names) as outputs, runtime_for(settings) as runtime:
        runtime.scratch_dir = directory.absolute()
        yield Workspace(settings, runtime, outputs)


def runtime_for(settings: Settings) -> Runtime:
    return Runtime(settings.jobs, settings.memory, settings.scheduler, settings.quiet)


def require_suffix(output: Path, *suffixes: str) -> None:
    if output.suffix not in suffixes or output.is_dir():
        raise InputError(
            f"{output}: the output must be a file whose name ends in {' or '.join(suffixes)}."
        )
