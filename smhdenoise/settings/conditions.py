"""The settings of a simulation."""

from dataclasses import dataclass

from smhdenoise.errors import InputError
from smhdenoise.settings.kinds import Choice, Real, Switch, Whole
from smhdenoise.settings.options import declare, options_of, parse_fields

_SHARE = Real("FRACTION", 0, 1)


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What a simulated stack is like. The defaults are centred particles in white noise."""

    n: int = declare(2000, Whole(1, 20_000_000), "Number of images.")
    box: int = declare(64, Whole(16, 1024), "Side of each image in pixels. A map fills the box.")
    snr: float = declare(
        0.1,
        Real("RATIO", 0, 1e9),
        "Variance of the clean images over that of the noise, inside the inscribed disc. The "
        "noise has variance 1, and 0 gives pure noise.",
    )
    pixel_size: float | None = declare(
        None,
        Real("Å", 0, 1000, positive=True),
        "Pixel size in Å. Auto follows the first map, or makes the box 320 Å wide.",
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

    def __post_init__(self) -> None:
        parse_fields(self, CONDITIONS)
        if (junk := self.empty + self.ice + self.edges) > 1 + 1e-9:
            raise InputError(f"empty, ice and edges add up to {junk:g}. Keep their sum within 1.")
        for name in ("defocus", "defocus_spread", "astigmatism", "phase_shift", "correction"):
            if not self.ctf and getattr(self, name) != CONDITIONS[name].default:
                raise InputError(f"{name} describes a CTF, and there is none. Add --ctf.")
        for name, share in (("state_change", "second_state"), ("preferred_spread", "preferred")):
            if not getattr(self, share) and getattr(self, name) != CONDITIONS[name].default:
                raise InputError(
                    f"{name} has no effect while {share} is 0. Add {CONDITIONS[share].flag}."
                )


CONDITIONS = options_of(Conditions)
