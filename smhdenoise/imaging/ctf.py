"""The contrast transfer function, in RELION's convention: positive at low frequency."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging.aberrations import EVEN, terms

#: One record per particle. Lengths in Å, except `cs` in mm; angles in degrees; voltage in kV.
#: `premultiplied` marks images that were multiplied by their CTF after they were recorded.
CTF_DTYPE = np.dtype(
    [
        ("defocus_u", "f8"),
        ("defocus_v", "f8"),
        ("defocus_angle", "f8"),
        ("voltage", "f8"),
        ("cs", "f8"),
        ("amplitude_contrast", "f8"),
        ("phase_shift", "f8"),
        ("bfactor", "f8"),
        ("scale", "f8"),
        ("premultiplied", "u1"),
    ]
)


def with_even(ctf: Array, even: Array) -> Array:
    """The records with the field `even`: (n, count) coefficients of `aberrations`' even terms."""
    wider = np.zeros(len(ctf), [*CTF_DTYPE.descr, ("even", "f4", even.shape[1:])])
    for name in CTF_DTYPE.names or ():
        wider[name] = ctf[name]
    wider["even"] = even
    wider["even"][:, 0] = (even[:, 0] + np.pi) % (2 * np.pi) - np.pi
    return wider


def with_ice(ctf: Array, ice: Array) -> Array:
    """The records with the field `ice`: (n, knots) colours of `imaging.coloring`."""
    wider = np.zeros(len(ctf), [*ctf.dtype.descr, ("ice", "f4", ice.shape[1:])])
    wider[list(ctf.dtype.names or ())], wider["ice"] = ctf, ice
    return wider


def has_even(ctf: Array) -> bool:
    return "even" in (ctf.dtype.names or ())


def even_count(ctf: Array) -> int:
    return ctf["even"].shape[1] if has_even(ctf) else 0


def wavelength(kilovolts: Array) -> Array:
    """The relativistic electron wavelength in Å, in the shape of the voltages."""
    volts = kilovolts * 1e3
    return 12.2643247 / np.sqrt(volts * (1 + 0.978466e-6 * volts))


def evaluate(ctf: Array, sy: Array, sx: Array) -> Array:
    """CTF = scale · exp(−B s²/4) · sin χ, for every particle at every frequency.

    ctf : (n,) records of `CTF_DTYPE`, or of `with_even`.
    sy, sx : (p,) spatial frequencies in 1/Å, along the rows and the columns of the image.
    Returns (n, p) float32.
    """
    chi = particle_terms(ctf).astype(np.float32) @ frequency_terms(sy, sx, even_count(ctf))
    values = np.sin(chi, out=chi)
    if np.any(ctf["bfactor"] != 0):
        values *= np.exp(np.outer(ctf["bfactor"] / -4, sy**2 + sx**2).astype(np.float32))
    if np.any(ctf["scale"] != 1):
        values *= ctf["scale"].astype(np.float32)[:, None]
    return values


def particle_terms(ctf: Array) -> Array:
    """(n, k). The phase χ is the matrix product of these and the `frequency_terms`."""
    lam = wavelength(ctf["voltage"])
    mean = np.pi * lam * (ctf["defocus_u"] + ctf["defocus_v"]) / 2
    half_gap = np.pi * lam * (ctf["defocus_u"] - ctf["defocus_v"]) / 2
    angle = 2 * np.radians(ctf["defocus_angle"])
    own = [
        mean,
        half_gap * np.cos(angle),
        half_gap * np.sin(angle),
        -np.pi / 2 * ctf["cs"] * 1e7 * lam**3,
        np.radians(ctf["phase_shift"]) + np.arcsin(ctf["amplitude_contrast"]),
    ]
    if has_even(ctf):  # RELION adds them to −χ
        own += list(-ctf["even"].T)
    return np.array(own).T


def frequency_terms(sy: Array, sx: Array, even: int) -> Array:
    """(k, p) float32, of which the first is s². even : the `even_count` of the records."""
    s2 = sy**2 + sx**2
    own = [s2, sx**2 - sy**2, 2 * sx * sy, s2**2, np.ones_like(s2)]
    return np.array(own + (list(terms(even, EVEN, sy, sx)) if even else []), np.float32)
