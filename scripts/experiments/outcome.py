"""What every experiment takes and returns."""

from dataclasses import dataclass

from matplotlib.figure import Figure

from smhdenoise.arrays import Array
from smhdenoise.runtime import Runtime


@dataclass(frozen=True)
class Options:
    """`maps` holds the volume that the image experiments project, or nothing for the phantom."""

    quick: bool
    seed: int
    maps: tuple[Array, ...] = ()
    jobs: int | None = None

    def runtime(self) -> Runtime:
        return Runtime(self.jobs)


@dataclass(frozen=True)
class Finding:
    """One measured quantity. `holds` is None where the paper makes no claim about it."""

    quantity: str
    paper: str
    measured: str
    holds: bool | None = None


@dataclass(frozen=True)
class Outcome:
    findings: list[Finding]
    figures: dict[str, Figure]


def new_figure(panels: int = 1) -> Figure:
    """A figure sized for so many panels side by side."""
    return Figure(figsize=(1.5 + 4 * panels, 3.6), layout="constrained")
