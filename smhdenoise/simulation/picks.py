"""The random facts of each pick: what it holds, its pose, its CTF and its grey scale."""

from enum import IntEnum

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.ctf import CTF_DTYPE
from smhdenoise.settings.conditions import JUNK, Conditions
from smhdenoise.simulation.shapes import lay


class Kind(IntEnum):
    """What a pick holds."""

    PARTICLE = 0
    EMPTY = 1
    ICE = 2
    EDGE = 3
    AGGREGATE = 4
    FRAGMENT = 5


class Stream(IntEnum):
    """Follows the seed in each generator's key, so that no two draw the same numbers."""

    PICKS = 1
    BLOCK = 2
    PATCH = 3
    CROWD = 4
    GRAY = 5
    RAMPS = 6
    REPEATS = 7
    SHAPE = 8
    ICE = 9


#: `thickness` is that of the ice, over the usual one, or 0 if the noise is the same everywhere.
#: `molecule`, `group` and `micrograph` count from 0, and `half` and `state` from 1.
#: `angles` are RELION's rot, tilt and psi in degrees.
#: `shift` is where the particle lies, in pixels (y, x) from the centre.
#: `original` is the row that is repeated, or the pick's own, and `offset` is where the box lies, in
#: pixels (y, x) from the original's. `level`, and `slope` (y, x) at the box's edge, are in noise
#: deviations, and `scale` multiplies them along with the image.
PICK_DTYPE = np.dtype(
    [
        ("kind", "i1"),
        ("molecule", "i2"),
        ("state", "i1"),
        ("group", "i2"),
        ("micrograph", "i4"),
        ("thickness", "f4"),
        ("half", "i1"),
        ("angles", "f8", 3),
        ("shift", "f8", 2),
        ("contrast", "f4"),
        ("ctf", CTF_DTYPE),
        ("original", "i4"),
        ("offset", "i2", 2),
        ("scale", "f4"),
        ("level", "f4"),
        ("slope", "f4", 2),
    ]
)

#: Voltage in kV, Cs in mm and amplitude contrast. Optics groups take these in turn.
MICROSCOPES = np.array([(300.0, 2.7, 0.1), (200.0, 2.0, 0.07), (300.0, 0.01, 0.08)])
#: Standard deviation of the grey levels of a stack that is not normalised, in noise deviations.
LEVEL_SPREAD = 3.0
#: The range of the thickness of the ice.
THICKNESS = (0.5, 1.5)


def draw_picks(conditions: Conditions, n_molecules: int) -> Array:
    """(n,) records of `PICK_DTYPE`. Changing one condition leaves the other draws as they are."""
    n = conditions.n
    rng = np.random.default_rng([conditions.seed, Stream.PICKS])
    picks = np.zeros(n, PICK_DTYPE)
    junk = np.rint(n * np.cumsum([getattr(conditions, name) for name in JUNK]))
    kinds = np.roll(list(Kind), -1)  # the particles take what the junk leaves
    picks["kind"] = kinds[np.searchsorted(junk, rng.permutation(n), side="right")]
    picks["molecule"] = rng.permutation(n) % n_molecules
    picks["group"] = np.arange(n) * conditions.optics_groups // n
    picks["half"] = 1 + rng.permutation(n) % 2
    picks["angles"] = uniform_views(n, rng)
    picks["shift"] = conditions.shift * conditions.box * rng.normal(size=(n, 2)).clip(-3, 3)
    picks["contrast"] = 1 + conditions.contrast * rng.uniform(-1, 1, n)

    ctf = picks["ctf"]
    defocus = conditions.defocus * (1 + conditions.defocus_spread * rng.uniform(-1, 1, n))
    gap = conditions.astigmatism * rng.uniform(0, 1, n)
    ctf["defocus_u"], ctf["defocus_v"] = defocus + gap / 2, defocus - gap / 2
    ctf["defocus_angle"] = rng.uniform(0, 180, n)
    ctf["phase_shift"] = conditions.phase_shift * rng.uniform(2 / 3, 4 / 3, n)
    microscopes = MICROSCOPES[picks["group"] % len(MICROSCOPES)]
    ctf["voltage"], ctf["cs"], ctf["amplitude_contrast"] = microscopes.T
    ctf["amplitude_contrast"] += 0.001 * (picks["group"] // len(MICROSCOPES))  # all differ
    ctf["scale"] = 1
    ctf["premultiplied"] = conditions.correction == "premultiplied"

    picks["state"] = 1 + (rng.permutation(n) < round(n * conditions.second_state))
    near = rng.permutation(n) < round(n * conditions.preferred)
    tilts = rng.rayleigh(conditions.preferred_spread / np.sqrt(2), n).clip(max=180)
    picks["angles"][near, 1] = tilts[near]
    if conditions.filament:
        picks["angles"][:, 1] = 90

    rng = np.random.default_rng([conditions.seed, Stream.SHAPE])
    lay(picks, conditions.shape, conditions.fill * conditions.box, rng)

    _draw_backgrounds(picks, conditions)
    picks["original"] = np.arange(n)
    return _with_repeats(picks, conditions) if conditions.repeats else picks


def uniform_views(n: int, rng: np.random.Generator) -> Array:
    """(n, 3) rot, tilt and psi in degrees, of rotations that are uniformly distributed."""
    angles = rng.uniform(-180, 180, (n, 3))
    angles[:, 1] = np.degrees(np.arccos(rng.uniform(-1, 1, n)))
    return angles


def _draw_backgrounds(picks: Array, conditions: Conditions) -> None:
    picks["scale"] = 1
    if (count := conditions.micrographs) > 1:
        rng = np.random.default_rng([conditions.seed, Stream.ICE])
        picks["micrograph"] = np.arange(len(picks)) * count // len(picks)
        picks["thickness"] = rng.uniform(*THICKNESS, count)[picks["micrograph"]]
    if conditions.gray_scales > 1:
        rng = np.random.default_rng([conditions.seed, Stream.GRAY])
        picks["scale"] = conditions.gray_scales ** rng.uniform(-1, 1, len(picks))
        picks["level"] = rng.normal(0, LEVEL_SPREAD, len(picks))
    if conditions.ramps:
        rng = np.random.default_rng([conditions.seed, Stream.RAMPS])
        picks["slope"] = rng.normal(0, conditions.ramps, (len(picks), 2))


def _with_repeats(picks: Array, conditions: Conditions) -> Array:
    """The picks with some replaced by earlier ones, which are all repeated about equally often.

    A repeat keeps its own half-set, as it would in a program that did not know of it.
    """
    n = len(picks)
    rng = np.random.default_rng([conditions.seed, Stream.REPEATS])
    patches = rng.permutation(n) % (n - round(n * conditions.repeats))
    repeated = picks[np.unique(patches, return_index=True)[1][patches]]
    repeated["half"] = picks["half"]
    if conditions.overlap:
        reach = conditions.overlap * conditions.box
        steps = np.indices((2 * int(reach) + 1,) * 2).reshape(2, -1).T - int(reach)
        steps = steps[steps.any(axis=1) & (np.hypot(*steps.T) <= reach)]
        second = repeated["original"] != picks["original"]
        repeated["offset"][second] = rng.choice(steps, second.sum())
        repeated["shift"] -= repeated["offset"]
    return repeated
