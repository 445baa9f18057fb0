"""The settings: their names, defaults, kinds, stages and meanings."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import Choice, PointGroup, Ranges, Real, Size, Switch, Text, Whole
from smhdenoise.settings.options import Option, declare, options_of, parse_fields

STAGES = ("spca", "harmonics", "filter", "reconstruct")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every setting of a run, checked on construction. None leaves the choice to the data."""

    pixel_size: float | None = declare(
        None,
        Real("Å", 0, 1000, positive=True),
        "Pixel size in Å. Auto takes it from the metadata, then from the stack's header.",
        stages="spca",
    )
    diameter: float | None = declare(
        None,
        Real("Å", 0, 1e6, positive=True),
        "Particle diameter in Å. Auto estimates it from the images.",
        stages="spca",
    )
    datadir: str | None = declare(
        None,
        Text("DIR", "the path of a directory"),
        "Where the stacks that a STAR or .cs file names are. Auto looks for the project directory.",
        stages="spca",
    )
    subset: str | None = declare(
        None,
        Ranges(),
        "The rows to use, counted from 1, such as 1-1000,2001-. Auto uses all.",
        stages="spca",
    )
    sample: int | None = declare(
        None,
        Whole(1, 1_000_000_000),
        "Use this many rows, drawn from across all micrographs, for a first look. Auto uses all.",
        stages="spca",
    )
    basis: str = declare(
        "fourier-bessel",
        Choice("fourier-bessel", "prolate"),
        "The steerable basis in which the images are expanded. The paper uses prolates.",
        stages="spca",
    )
    band: float | None = declare(
        None,
        Real("FRACTION", 0, 1, positive=True),
        "Band limit as a share of the Nyquist frequency. Auto stops where the signal ends.",
        stages="spca",
    )
    truncation: float = declare(
        10.0,
        Real("T", 0, 1e9, positive=True),
        "The paper's T for the prolate basis. A larger value keeps fewer functions.",
        stages="spca",
    )
    noise: str = declare(
        "spectrum",
        Choice("spectrum", "white", "corners"),
        "The noise model. spectrum estimates coloured noise and whitens it; white takes one level, "
        "its mean within the band; corners takes the variance of the corners, as the paper does.",
        stages="spca",
    )
    specks: bool = declare(
        True,
        Switch(),
        "Subtract small, dense specks and hot spots that lie anywhere in the picks. Turn it off if "
        "a dense label on a minority of crowded particles is taken for one.",
        stages="spca",
    )
    max_shift: float | None = declare(
        None,
        Real("FRACTION", 0, 0.25),
        "Search range for centring, as a share of the box. 0 turns centring off.",
        stages="spca",
    )
    landmarks: int | None = declare(
        None,
        Whole(0, 100_000),
        "Number of landmark views. 0 turns them off, and with them the search for shifts. Picks "
        "are then scored only if a volume is found.",
        stages="spca",
    )
    phase_flipped: bool = declare(
        False, Switch(), "The images are already phase-flipped.", stages="spca"
    )
    halves: bool = declare(
        False,
        Switch(),
        "Keep every estimate of the two half-sets apart, so that an FSC stays honest.",
        stages="spca",
    )
    poses: bool = declare(
        True,
        Switch(),
        "Start the volume from the input's 3-D poses, if it has any, and keep their frame.",
        stages="spca",
    )

    volume: bool | None = declare(
        None,
        Switch(),
        "Fit the one volume behind all views, for the method adaptive. Auto keeps it where "
        "held-out images show a gain.",
        stages="spca filter",
    )
    modes: int | None = declare(
        None,
        Whole(0, 8),
        "Modes of variation. Auto takes as many as held-out images support.",
        stages="spca filter",
    )
    manifold: bool = declare(
        True,
        Switch(),
        "Let the modes be harmonics of a graph of the particles, which follow a large motion and "
        "find discrete states. Without it they are linear.",
        stages="spca filter",
    )
    focus: str | None = declare(
        None,
        Text("MASK.mrc", "the path of a mask"),
        "Look for variation only within this mask, which is in the frame of the input's poses. "
        "Auto looks in the whole molecule.",
        stages="spca filter",
    )
    symmetry: str | None = declare(
        None,
        PointGroup(),
        "The particle's point group, such as C4, D2, T, O or I. Its axes are found. Auto finds the "
        "group too, and C1 imposes none.",
        stages="spca filter",
    )

    epsilon: float | None = declare(
        None,
        Real("EPSILON", 0, 1e12, positive=True),
        "The kernel width ε, in units of the noise variance.",
        stages="harmonics",
    )
    angles: int | None = declare(
        None,
        Whole(1, 4096),
        "The paper's K: how many in-plane rotations of each pair are compared.",
        stages="harmonics",
    )
    neighbors: int | str | None = declare(
        None,
        Whole(1, 1_000_000, "all"),
        "Neighbours of each image in the graph. all is the paper's dense graph.",
        stages="harmonics",
    )
    search: str = declare(
        "fast",
        Choice("fast", "exact"),
        "How neighbours are found. exact compares all pairs, in quadratic time.",
        stages="harmonics",
    )
    distance: str = declare(
        "wiener",
        Choice("wiener", "plain"),
        "wiener weights each squared term by its Wiener weight and, where noise limits the graph, "
        "first shrinks each image toward those like it; plain is the paper's distance.",
        stages="harmonics",
    )
    debias: bool = declare(
        True,
        Switch(),
        "Leave out the edges from an image to itself, which noise would make dominant.",
        stages="harmonics",
    )
    mirrors: bool = declare(
        True,
        Switch(),
        "Let mirror images be neighbours, as opposite views are.",
        stages="harmonics",
    )
    normalization: str = declare(
        "sinkhorn",
        Choice("sinkhorn", "none", "density"),
        "How the graph is corrected for uneven density. sinkhorn makes all degrees equal; density "
        "divides by them once; none is Algorithm 1 as printed.",
        stages="harmonics",
    )
    graph_size: int = declare(
        100_000,
        Whole(16, 1_000_000_000),
        "The most images in one graph. A larger set is fitted on a sample or, without a volume, "
        "dealt into several graphs.",
        stages="harmonics",
    )
    count: int | None = declare(
        None,
        Whole(1, 1_000_000),
        "Eigenpairs to store for each angular frequency. Auto stores those below a given cutoff.",
        stages="harmonics",
    )
    cutoff: float | None = declare(
        None,
        Real("LAMBDA", 0, 2, positive=True),
        "The paper's λc: the method truncate keeps the harmonics whose eigenvalue is below it.",
        stages="harmonics filter",
    )
    tune: str = declare(
        "risk",
        Choice("risk", "likelihood"),
        "How ε and λc are chosen when they are not given. risk takes ε from the noise and the "
        "distances, and λc from the estimated error; likelihood is the paper's Appendix A.",
        stages="harmonics filter",
    )

    method: str = declare(
        "adaptive",
        Choice("adaptive", "truncate", "wiener", "spca"),
        "adaptive fits a soft cut-off by least squares; truncate is the paper's Algorithm 2; "
        "wiener and spca are the paper's baselines.",
        stages="filter",
    )

    ctf: str = declare(
        "remove",
        Choice("remove", "keep"),
        "remove estimates the projection; keep estimates the input without its noise. With no CTF "
        "known, both are keep.",
        stages="reconstruct",
    )
    float16: bool = declare(
        False,
        Switch(),
        "Write 16-bit pixels (MRC mode 12), at half the size. RELION reads them from version 4 "
        "on; 3.1 and ASPIRE refuse them.",
        stages="reconstruct",
    )
    invert: bool = declare(
        False, Switch(), "Invert the contrast of the output.", stages="reconstruct"
    )
    align: bool = declare(
        False,
        Switch(),
        "Centre each image and turn it onto its view. The input's poses do not fit such images.",
        stages="reconstruct",
    )
    names: str = declare(
        "relion",
        Choice("relion", "folder"),
        "How the STAR files, and selections from them, name stacks. relion starts from the project "
        "directory; folder starts from the STAR file's folder, as ASPIRE and cryoDRGN do.",
        stages="reconstruct",
    )

    seed: int = declare(
        0, Whole(0, 2**32 - 1), "Seed of every random choice.", stages=" ".join(STAGES)
    )
    jobs: int | None = declare(
        None, Whole(1, 4096), "Threads. Auto follows the CPU affinity, the cgroup and SLURM."
    )
    memory: int | None = declare(
        None,
        Size(),
        "Memory budget, such as 16G. Auto is 80 % of what the machine, the cgroup and SLURM allow.",
    )
    scheduler: str | None = declare(
        None,
        Text("ADDRESS", "the address of a Dask scheduler or the path of its scheduler file"),
        "Address or scheduler file of a Dask cluster. Auto runs on this machine.",
    )
    overwrite: bool = declare(False, Switch(), "Replace outputs that exist.")
    quiet: bool = declare(False, Switch(), "Print only the result, warnings and errors.")
    report: bool = declare(True, Switch(), "End a whole run by writing report.html.")

    def __post_init__(self) -> None:
        parse_fields(self, OPTIONS)
        if self.landmarks == 0 and self.max_shift:
            raise InputError(
                f"max_shift is {self.max_shift:g}, but centring needs landmarks and landmarks is "
                "0. Set max_shift to 0, or landmarks to auto."
            )

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Settings from names that a user typed: an unknown one is an InputError."""
        return cls(**{find_option(key).name: value for key, value in values.items()})

    def of_stage(self, stage: str) -> dict[str, Any]:
        """The settings on which the result of `stage` depends."""
        return {name: getattr(self, name) for name, o in OPTIONS.items() if stage in o.stages}


OPTIONS = options_of(Settings)
#: Those that `apply` takes too: how picks are read, and how images are written.
APPLY_SETTINGS = (
    *("pixel_size", "datadir", "subset", "sample", "phase_flipped"),
    *("ctf", "float16", "invert", "align", "names"),
)


def find_option(key: str) -> Option:
    """The setting called `key`, with hyphens or underscores and in any case."""
    name = key.strip().lstrip("-").lower().replace("-", "_").replace(" ", "_")
    if name in OPTIONS:
        return OPTIONS[name]
    nearest = difflib.get_close_matches(name[:40], OPTIONS, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else "`smhdenoise run --help` lists them all."
    raise InputError(f"There is no setting {reprlib.repr(key)}. {hint}")


def refuse_fitted_settings(names: Iterable[str]) -> None:
    """Where a model is applied, those of the settings that shaped it can have no effect."""
    for option in map(find_option, names):
        if option.stages and option.name not in (*APPLY_SETTINGS, "seed"):
            raise InputError(
                f"The setting {option.name} was fixed when the model was fitted. Leave it out."
            )
