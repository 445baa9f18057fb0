"""The settings: their names, defaults, kinds, stages and meanings."""

import difflib
import reprlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import Choice, Kind, Ranges, Real, Size, Switch, Text, Whole

STAGES = ("spca", "harmonics", "filter", "reconstruct")


@dataclass(frozen=True)
class Option:
    """The declaration of one setting.

    stages : the stages whose result it changes; none if it only says how to run.
    """

    name: str
    default: Any
    kind: Kind
    stages: tuple[str, ...]
    help: str

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def parse(self, value: Any) -> Any:
        """The value in its Python form. A default of None is spelled `auto`."""
        value = value.strip() if isinstance(value, str) else value
        if self.default is None and (value is None or str(value).lower() == "auto"):
            return None
        try:
            return self.kind.parse(value)
        except (TypeError, ValueError, OverflowError):
            auto = ", or auto" if self.default is None else ""
            raise InputError(
                f"{self.name} must be {self.kind.expected}{auto}, not {reprlib.repr(value)}."
            ) from None


def _setting(default: Any, kind: Kind, stages: str, text: str) -> Any:
    return field(default=default, metadata={"declared": (kind, tuple(stages.split()), text)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every setting of a run, checked on construction. None leaves the choice to the data."""

    pixel_size: float | None = _setting(
        None,
        Real("Å", 0, 1000, positive=True),
        "spca",
        "Pixel size in Å. Auto takes it from the metadata, then from the stack's header.",
    )
    diameter: float | None = _setting(
        None,
        Real("Å", 0, 1e6, positive=True),
        "spca",
        "Particle diameter in Å. Auto estimates it from the images.",
    )
    datadir: str | None = _setting(
        None,
        Text("DIR", "the path of a directory"),
        "spca",
        "Where the stacks that a STAR or .cs file names are. Auto looks for the project directory.",
    )
    subset: str | None = _setting(
        None,
        Ranges(),
        "spca",
        "The rows to use, counted from 1, such as 1-1000,2001-. Auto uses all.",
    )
    basis: str = _setting(
        "fourier-bessel",
        Choice("fourier-bessel", "prolate"),
        "spca",
        "The steerable basis in which the images are expanded. The paper uses prolates.",
    )
    band: float | None = _setting(
        None,
        Real("FRACTION", 0, 1, positive=True),
        "spca",
        "Band limit as a share of the Nyquist frequency. Auto stops where the signal ends.",
    )
    truncation: float = _setting(
        10.0,
        Real("T", 0, 1e9, positive=True),
        "spca",
        "The paper's T for the prolate basis. A larger value keeps fewer functions.",
    )
    noise: str = _setting(
        "spectrum",
        Choice("spectrum", "white", "corners"),
        "spca",
        "The noise model. spectrum estimates coloured noise and whitens it; white takes one level "
        "from the sPCA eigenvalues; corners takes it from the image corners, as the paper does.",
    )
    max_shift: float | None = _setting(
        None,
        Real("FRACTION", 0, 0.25),
        "spca",
        "Search range for centring, as a share of the box. 0 turns centring off.",
    )
    landmarks: int | None = _setting(
        None,
        Whole(0, 100_000),
        "spca",
        "Number of landmark views. 0 turns them off, and with them centring and junk scores.",
    )
    phase_flipped: bool = _setting(False, Switch(), "spca", "The images are already phase-flipped.")
    halves: bool = _setting(
        False,
        Switch(),
        "spca",
        "Keep every estimate of the two half-sets apart, so that an FSC stays honest.",
    )

    epsilon: float | None = _setting(
        None,
        Real("EPSILON", 0, 1e12, positive=True),
        "harmonics",
        "The kernel width ε, in units of the noise variance.",
    )
    angles: int | None = _setting(
        None,
        Whole(1, 4096),
        "harmonics",
        "The paper's K: how many in-plane rotations of each pair are compared.",
    )
    neighbors: int | str | None = _setting(
        None,
        Whole(1, 1_000_000, "all"),
        "harmonics",
        "Neighbours of each image in the graph. all is the paper's dense graph.",
    )
    search: str = _setting(
        "fast",
        Choice("fast", "exact"),
        "harmonics",
        "How neighbours are found. exact compares all pairs, in quadratic time.",
    )
    distance: str = _setting(
        "wiener",
        Choice("wiener", "plain"),
        "harmonics",
        "wiener weights each coefficient by its Wiener weight; plain is the paper's distance.",
    )
    debias: bool = _setting(
        True,
        Switch(),
        "harmonics",
        "Leave out the edges from an image to itself, which noise would make dominant.",
    )
    mirrors: bool = _setting(
        True, Switch(), "harmonics", "Let mirror images be neighbours, as opposite views are."
    )
    normalization: str = _setting(
        "sinkhorn",
        Choice("sinkhorn", "none", "density"),
        "harmonics",
        "How the graph is corrected for uneven density. sinkhorn makes all degrees equal; density "
        "divides by them once; none is Algorithm 1 as printed.",
    )
    graph_size: int = _setting(
        100_000,
        Whole(16, 1_000_000_000),
        "harmonics",
        "The most images in one graph. A larger set is dealt into several graphs.",
    )
    count: int | None = _setting(
        None,
        Whole(1, 1_000_000),
        "harmonics",
        "Eigenpairs to store for each angular frequency. Auto stores those below a given cutoff.",
    )
    cutoff: float | None = _setting(
        None,
        Real("LAMBDA", 0, 2, positive=True),
        "harmonics filter",
        "The paper's λc: the method truncate keeps the harmonics whose eigenvalue is below it.",
    )
    tune: str = _setting(
        "risk",
        Choice("risk", "likelihood"),
        "harmonics filter",
        "How ε and λc are chosen when they are not given. likelihood is the paper's Appendix A.",
    )

    method: str = _setting(
        "adaptive",
        Choice("adaptive", "truncate", "wiener", "spca"),
        "filter",
        "adaptive fits a soft cut-off by least squares; truncate is the paper's Algorithm 2; "
        "wiener and spca are the paper's baselines.",
    )

    ctf: str = _setting(
        "remove",
        Choice("remove", "keep"),
        "reconstruct",
        "remove estimates the projection; keep estimates the input without its noise. With no CTF "
        "known, both are keep.",
    )
    float16: bool = _setting(
        False, Switch(), "reconstruct", "Write 16-bit pixels (MRC mode 12), at half the size."
    )
    invert: bool = _setting(False, Switch(), "reconstruct", "Invert the contrast of the output.")
    align: bool = _setting(
        False,
        Switch(),
        "reconstruct",
        "Centre each image and turn it onto its view. The input's poses do not fit such images.",
    )

    seed: int = _setting(0, Whole(0, 2**32 - 1), " ".join(STAGES), "Seed of every random choice.")
    jobs: int | None = _setting(
        None, Whole(1, 4096), "", "Threads. Auto follows the CPU affinity, the cgroup and SLURM."
    )
    memory: int | None = _setting(
        None,
        Size(),
        "",
        "Memory budget, such as 16G. Auto is 80 % of what the machine, the cgroup and SLURM allow.",
    )
    scheduler: str | None = _setting(
        None,
        Text("ADDRESS", "the address of a Dask scheduler or the path of its scheduler file"),
        "",
        "Address or scheduler file of a Dask cluster. Auto runs on this machine.",
    )
    overwrite: bool = _setting(False, Switch(), "", "Replace outputs that exist.")
    quiet: bool = _setting(False, Switch(), "", "Print only the result, warnings and errors.")
    report: bool = _setting(True, Switch(), "", "End a whole run by writing report.html.")

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            object.__setattr__(self, name, option.parse(getattr(self, name)))
        if self.landmarks == 0 and self.max_shift:
            raise InputError(
                f"max_shift is {self.max_shift:g}, but centring needs landmarks and landmarks is "
                "0. Set max_shift to 0, or landmarks to auto."
            )

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Self:
        """Settings from names that a user typed: an unknown one is an InputError."""
        return cls(**{find_option(key).name: value for key, value in values.items()})

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def of_stage(self, stage: str) -> dict[str, Any]:
        """The settings on which the result of `stage` depends."""
        return {name: getattr(self, name) for name, o in OPTIONS.items() if stage in o.stages}


OPTIONS = {f.name: Option(f.name, f.default, *f.metadata["declared"]) for f in fields(Settings)}


def find_option(key: str) -> Option:
    """The setting called `key`, with hyphens or underscores and in any case."""
    name = key.strip().lstrip("-").lower().replace("-", "_").replace(" ", "_")
    if name in OPTIONS:
        return OPTIONS[name]
    nearest = difflib.get_close_matches(name[:40], OPTIONS, n=1)
    hint = f"Did you mean {nearest[0]}?" if nearest else "`smhdenoise run --help` lists them all."
    raise InputError(f"There is no setting {reprlib.repr(key)}. {hint}")
