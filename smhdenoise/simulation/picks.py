"""The random facts of each pick: what it holds, its pose and its CTF."""

from enum import IntEnum

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.ctf import CTF_DTYPE
from smhdenoise.settings.conditions import Conditions


class Kind(IntEnum):
    """What a pick holds."""

    PARTICLE = 0
    EMPTY = 1
    ICE = 2
    EDGE = 3


#: `molecule` and `group` count from 0; `half` and `state` are 1 or 2; `angles` are RELION's rot,
#: tilt and psi in degrees; `shift` is where the particle lies, in pixels (y, x) from the centre.
PICK_DTYPE = np.dtype(
    [
        ("kind", "i1"),
        ("molecule", "i2"),
        ("state", "i1"),
        ("group", "i2"),
        ("half", "i1"),
        ("angles", "f8", 3),
        ("shift", "f8", 2),
        ("contrast", "f4"),
        ("ctf", CTF_DTYPE),
    ]
)

#: Voltage in kV, Cs in mm and amplitude contrast. Optics groups take these in turn.
MICROSCOPES = np.array([(300.0, 2.7, 0.1), (200.0, 2.0, 0.07), (300.0, 0.01, 0.08)])


def draw_picks(conditions: Conditions, n_molecules: int) -> Array:
    """(n,) records of `PICK_DTYPE`. Changing one condition leaves the other draws as they are."""
    n = conditions.n
    rng = np.random.default_rng([conditions.seed, 1])
    picks = np.zeros(n, PICK_DTYPE)
    junk = np.rint(n * np.cumsum([conditions.empty, conditions.ice, conditions.edges]))
    kinds = np.array([Kind.EMPTY, Kind.ICE, Kind.EDGE, Kind.PARTICLE])
    picks["kind"] = kinds[np.searchsorted(junk, rng.permutation(n), side="right")]
    picks["molecule"] = rng.permutation(n) % n_molecules
    picks["group"] = np.arange(n) * conditions.optics_groups // n
    picks["half"] = 1 + rng.permutation(n) % 2
    picks["angles"] = rng.uniform(-180, 180, (n, 3))
    picks["angles"][:, 1] = np.degrees(np.arccos(rng.uniform(-1, 1, n)))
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
    return picks
