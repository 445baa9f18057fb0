"""The settings of a simulation."""

from dataclasses import dataclass

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import Choice, Real, Switch, Whole
from smhdenoise.settings.options import declare, options_of, parse_fields

_SHARE = Real("FRACTION", 0, 1)
#: The shares of junk, in the order of their kinds.
JUNK = ("empty", "ice", "edges", "aggregates", "fragments")
#: What only a compact particle can have.
_NOT_OF_FILAMENTS = (
    "molecules",
    "second_state",
    "preferred",
    "neighbors",
    "aggregates",
    "fragments",
    "shape",
)
#: Each mistake, and the condition that it needs, if any.
_MISTAKES = {
    "wrong-defocus": "ctf",
    "lost-phase-shift": "phase_shift",
    "stale-pixel-size": "",
    "scaled-origins": "origins",
    "inverse-rotations": "",
    "two-frames": "",
}
#: The smallest side of a map in a pick, in pixels.
_SMALLEST_MAP = 8


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a simulated stack is like. The defaults are centred particles in white noise."""

    n: int = declare(2000, Whole(1, 20_000_000), "Number of images.")
    box: int = declare(64, Whole(16, 1024), "Side of each image in pixels.")
    snr: float = declare(
        0.1,
        Real("RATIO", 0, 1e9),
        "Variance of the clean images over that of the noise, inside the disc inscribed in the "
        "map's box. The noise has variance 1, and 0 gives pure noise.",
    )
    pixel_size: float | None = declare(
        None,
        Real("Å", 0, 1000, positive=True),
        "Pixel size in Å. Auto follows the first map, or makes the map's box 320 Å wide.",
    )
    molecules: int = declare(1, Whole(1, 16), "Number of phantoms to mix, if no map is given.")
    second_state: float = declare(
        0.0, _SHARE, "Share of the particles in a second state, in which one part differs."
    )
    state_change: str = declare(
        "missing",
        Choice("missing", "moved"),
        "What becomes of that part, about 15 % of the mass, in the second state.",
    )
    preferred: float = declare(
        0.0, _SHARE, "Share of the views that lie near the map's z axis. The rest are uniform."
    )
    preferred_spread: float = declare(
        15.0, Real("DEGREES", 0, 45, positive=True), "Root mean square tilt of those views."
    )
    ctf: bool = declare(False, Switch(), "Give each particle its own CTF.")
    defocus: float = declare(20_000.0, Real("Å", 0, 1e6), "Mean underfocus in Å.")
    defocus_spread: float = declare(
        0.5, _SHARE, "Half-width of the uniform spread of defocus, as a share of the mean."
    )
    astigmatism: float = declare(
        1000.0, Real("Å", 0, 1e5), "Largest difference between the two defoci, in Å."
    )
    phase_shift: float = declare(
        0.0,
        Real("DEGREES", 0, 180),
        "Mean shift of a phase plate, in degrees. It varies by a third either way.",
    )
    optics_groups: int = declare(
        1, Whole(1, 100), "Optics groups, which differ in voltage, Cs and amplitude contrast."
    )
    correction: str = declare(
        "none",
        Choice("none", "phase-flipped", "premultiplied"),
        "What was done to the recorded images, noise included.",
    )
    colored: bool = declare(False, Switch(), "Let the noise power fall with frequency, as on ice.")
    shift: float = declare(
        0.0,
        Real("FRACTION", 0, 0.25),
        "Standard deviation of the centring error on each axis, as a share of the box.",
    )
    origins: bool = declare(False, Switch(), "Record the shifts as origins in the STAR file.")
    contrast: float = declare(0.0, _SHARE, "Half-width of the uniform spread of amplitudes.")
    dark: bool = declare(False, Switch(), "Make the particles darker than the background.")
    empty: float = declare(0.0, _SHARE, "Share of the picks that hold noise alone.")
    ice: float = declare(0.0, _SHARE, "Share of the picks that hold lumps of ice.")
    edges: float = declare(0.0, _SHARE, "Share of the picks that hold the streak of an edge.")
    halves: bool = declare(False, Switch(), "Deal the images into two half-sets.")
    seed: int = declare(0, Whole(0, 2**32 - 1), "Seed of the phantom, the poses and the noise.")
    fill: float = declare(
        1.0,
        Real("FRACTION", 0.2, 1),
        "The map's box as a share of the pick's box. 0.5 is a roomy box.",
    )
    neighbors: int = declare(
        0,
        Whole(0, 6),
        "Other particles round each pick, 2.1 to 2.8 particle radii away. The truth has none.",
    )
    aggregates: float = declare(
        0.0, _SHARE, "Share of the picks that hold a pile of three particles."
    )
    fragments: float = declare(0.0, _SHARE, "Share of the picks that hold a third of a particle.")
    mask: float = declare(
        0.0,
        Real("FRACTION", 0, 0.5),
        "Radius, as a share of the box, beyond which the noisy images fade to their background "
        "level within 3 pixels. 0 is no mask.",
    )
    repeats: float = declare(
        0.0, _SHARE, "Share of the rows that repeat the image of an earlier row, noise included."
    )
    overlap: float = declare(
        0.0,
        Real("FRACTION", 0, 0.5),
        "Make the repeats second picks of the same patch of micrograph, up to this share of the "
        "box away from the first.",
    )
    gray_scales: float = declare(
        1.0,
        Real("FACTOR", 1, 1000),
        "Multiply each image and its truth by a factor between 1/FACTOR and FACTOR, and give both "
        "a grey level of a few noise deviations. 1 leaves the stack normalised.",
    )
    ramps: float = declare(
        0.0,
        Real("DEVIATIONS", 0, 100),
        "Standard deviation of the background's slope on each axis, in noise deviations at the "
        "edge of the box. The truth has none.",
    )
    filament: bool = declare(
        False, Switch(), "Pick segments of a made-up helical filament that crosses the whole box."
    )
    shape: str = declare(
        "globular",
        Choice("globular", "labeled", "rod", "dumbbell", "hinge"),
        "Of the phantom. labeled has one dense bead. A rod lies flat at any roll, a dumbbell is "
        "picked on either lobe, and a hinge lies flat at any opening angle.",
    )
    specks: float = declare(
        0.0,
        Real("COUNT", 0, 20),
        "Mean number of small, dense grains anywhere in a box. The truth has none.",
    )
    micrographs: int = declare(
        1,
        Whole(1, 1_000_000),
        "Micrographs. They differ in the thickness of their ice, which adds coarse noise.",
    )
    damping: float = declare(
        1.0,
        Real("FACTOR", 0, 1, positive=True),
        "What the last optics group's camera leaves of signal and noise at the Nyquist frequency.",
    )
    mistake: str = declare(
        "none",
        Choice("none", *_MISTAKES),
        "What the STAR file gets wrong.",
    )

    def __post_init__(self) -> None:
        parse_fields(self, CONDITIONS)
        if (junk := sum(getattr(self, name) for name in JUNK)) > 1 + 1e-9:
            *names, last = (name for name in JUNK if getattr(self, name))
            raise InputError(
                f"{', '.join(names)} and {last} add up to {junk:g}. Keep their sum within 1."
            )
        for name in ("defocus", "defocus_spread", "astigmatism", "phase_shift", "correction"):
            if not self.ctf and getattr(self, name) != CONDITIONS[name].default:
                raise InputError(f"{name} describes a CTF, and there is none. Add --ctf.")
        for name, share in (
            ("state_change", "second_state"),
            ("preferred_spread", "preferred"),
            ("overlap", "repeats"),
        ):
            if not getattr(self, share) and getattr(self, name) != CONDITIONS[name].default:
                raise InputError(
                    f"{name} has no effect while {share} is 0. Add {CONDITIONS[share].flag}."
                )
        for name in _NOT_OF_FILAMENTS:
            if self.filament and getattr(self, name) != CONDITIONS[name].default:
                raise InputError(
                    f"{name} does not apply to a filament. Leave out {CONDITIONS[name].flag} or "
                    "--filament."
                )
        if (needed := _MISTAKES.get(self.mistake)) and not getattr(self, needed):
            raise InputError(f"The mistake {self.mistake} needs {CONDITIONS[needed].flag}. Add it.")
        if self.damping < 1 < self.optics_groups and not self.ctf:
            raise InputError("Optics groups are written only with a CTF. Add --ctf.")
        if self.shape == "hinge" and self.second_state:
            raise InputError("A hinge has states of its own. Leave out --second-state.")
        self._check_sizes()

    def _check_sizes(self) -> None:
        if (span := self.fill * self.box) < _SMALLEST_MAP:
            raise InputError(
                f"fill leaves the map {span:g} pixels, and it needs {_SMALLEST_MAP}. Raise --fill "
                "or --box."
            )
        if 0 < self.overlap * self.box < 1:
            raise InputError(
                f"overlap is less than a pixel in a box of {self.box}. Raise --overlap, or leave "
                "it out for exact repeats."
            )
        if round(self.n * self.repeats) == self.n:
            raise InputError(
                f"repeats leaves none of the {self.n} rows to repeat. Lower --repeats."
            )


CONDITIONS = options_of(Conditions)
