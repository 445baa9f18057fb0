"""Whether the images bear out the CTFs that their metadata state.

The power in each ring of frequencies must rise and fall from image to image as the stated CTF²
does. That needs no alignment, and shows a wrong defocus, pixel size or phase shift. A wrong sign
shows only against a volume: see `estimators.volume.signs`. Images that all have the same defocus
show nothing, and pass.
"""

from dataclasses import dataclass
from enum import StrEnum, auto

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.imaging import ctf as ctf_model
from smhdenoise.imaging.background import radii
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Optics
from smhdenoise.validation.significance import GROSS, SIGNIFICANCE, standard_error

#: The factors on the defocus that are tried. They cover a pixel size that is wrong by 4.
FACTORS = 2 ** np.linspace(-4, 4, 161)
#: The further phase shifts that are tried, in degrees.
PHASE_SHIFTS = np.arange(20, 180, 20)
#: The standard deviation, in cycles per box, by which the window on the middle blurs a spectrum.
BLUR = 0.7
#: The stated CTFs are refuted if they explain less than this share of what they should.
LEAST_EXPLAINED = 0.5
#: Other CTFs are named as the right ones only if so much of the rings' correlation with them is
#: positive. Among a few micrographs some CTFs always fit in part.
CONSISTENT = 0.9


class Fault(StrEnum):
    """Stage files and summaries hold these names."""

    FLIPPED = auto()
    NOT_FLIPPED = auto()
    SCALED = auto()
    PHASE_SHIFT = auto()
    UNRELATED = auto()


@dataclass(frozen=True)
class Misfit:
    """size : the factor on the defocus, or the phase shift in degrees, that fits the images."""

    fault: Fault
    size: float = 0.0


def sign_fault(phase_flipped: bool) -> Fault:
    """That of images whose signs are wrong, and that are said to be phase-flipped or not."""
    return Fault.NOT_FLIPPED if phase_flipped else Fault.FLIPPED


def ctf_warning(misfit: Misfit, pixel_size: float) -> str:
    """The likely cause, and what mends it."""
    causes = {
        Fault.FLIPPED: "they fit a phase-flipped one better. Give --phase-flipped",
        Fault.NOT_FLIPPED: "they are said to be phase-flipped, and fit a plain CTF better. Leave "
        "out --phase-flipped, or correct rlnCtfDataArePhaseFlipped",
        Fault.SCALED: f"they fit a defocus {misfit.size:.2g} times as large, or a pixel of about "
        f"{pixel_size / np.sqrt(misfit.size or 1):.2g} Å instead of {pixel_size:.3g} Å, as after "
        "binning. Give the true --pixel-size, or else fit the CTF again",
        Fault.PHASE_SHIFT: f"they fit a further phase shift of about {misfit.size:.0f}°, as from "
        "a phase plate. Restore or correct the column rlnPhaseShift",
        Fault.UNRELATED: "their power does not follow the defocus. The CTF fit may have failed, "
        "the rows may be in another order than the images, or the CTF may be corrected already. "
        "Fit it again, or give the stacks alone to use none",
    }
    return (
        f"The images do not bear out the stated CTF: {causes[misfit.fault]}. Until then the result "
        "is not to be trusted, and its quality is not estimated."
    )


def check_ctf(images: Array, optics: Optics) -> Misfit | None:
    """What is wrong with the CTFs of (n, box, box) images, if anything is."""
    if optics.ctf is None or optics.ctf["premultiplied"].any():
        return None
    box = images.shape[-1]
    band, edge = Band(Band.widest(box)), np.clip((radii(box) - 0.3) / 0.2, 0, 1)
    middle, outskirts = (
        band.transform(images * (window / np.sqrt(np.mean(window**2))).astype(np.float32))
        for window in (np.cos(np.pi / 2 * edge), np.sin(np.pi / 2 * edge**2))
    )
    power, noise = (band.ring_means(np.abs(spectra) ** 2) for spectra in (middle, outskirts))
    usual = power.mean(axis=0) + 1e-30
    rings = _Rings(optics.ctf, optics.field, power.shape[1])
    # A mask takes some noise from the outskirts. In the emptiest rings they hold all that there is.
    ratio = noise.mean(axis=0) / usual
    signal = np.maximum(1 - ratio / (np.quantile(ratio, 0.9) + 1e-30), 0)
    return _misfit(power / usual, signal, rings)


@dataclass(frozen=True)
class _Rings:
    """The CTFs at 0, 1, 2, ... cycles per box, without their astigmatism."""

    ctf: Array
    field: float
    count: int

    def power(self, factor: float = 1, phase_shift: float = 0) -> Array:
        """(n, count) the CTF² as the window blurs it, over its mean."""
        ctf, steps = self.ctf.copy(), np.arange(self.count, dtype=np.float32)
        ctf["defocus_u"] = ctf["defocus_v"] = factor * (ctf["defocus_u"] + ctf["defocus_v"]) / 2
        ctf["phase_shift"] += phase_shift
        blur = np.exp(-np.minimum(((steps[:, None] - steps) / BLUR) ** 2 / 2, 30))  # no denormals
        power = ctf_model.evaluate(ctf, 0 * steps, steps / self.field) ** 2 @ blur
        return power / (power.mean(axis=0) + 1e-30)


def _misfit(power: Array, signal: Array, rings: _Rings) -> Misfit | None:
    """power : (n, rings) over its mean. signal : (rings,) the particles' share of it."""
    # Each image has a scale of its own, and a few have far more power than all others.
    seen = np.minimum(power / (np.median(power, axis=1, keepdims=True) + 1e-30), SIGNIFICANCE)
    seen -= seen.mean(axis=0)
    spread = seen.std(axis=0) + 1e-15

    def explained(factor: float, phase_shift: float) -> tuple[float, float]:
        """The rings' summed squared correlations with these CTFs: with signs, and without."""
        stated = rings.power(factor, phase_shift) - 1
        correlation = (stated * seen).mean(axis=0) / (spread * (stated.std(axis=0) + 1e-3))
        return float(correlation @ np.abs(correlation)), float(correlation @ correlation)

    # Other CTFs fit far better.
    # By chance, n times a signed squared correlation has the variance 3.
    stated, chance = explained(1, 0)[0], GROSS * np.sqrt(3 * rings.count) / len(seen)
    tried = [(float(f), 0.0) for f in FACTORS] + [(1.0, float(p)) for p in PHASE_SHIFTS]
    rivals = {rival: explained(*rival) for rival in tried}
    (factor, phase_shift), (best, at_most) = max(rivals.items(), key=lambda item: item[1])
    if LEAST_EXPLAINED**2 * best > stated and best > max(chance, CONSISTENT * at_most):
        if phase_shift:
            return Misfit(Fault.PHASE_SHIFT, phase_shift)
        return Misfit(Fault.SCALED, factor)

    # Or none do, although the particles' own power must follow the true ones.
    expected = signal * (rings.power() - 1)
    slopes, size = (
        np.vecdot(expected / spread**2, seen),
        ((expected / spread) ** 2).mean(axis=0).sum(),
    )
    if (
        slopes.mean() + SIGNIFICANCE * standard_error(slopes) < LEAST_EXPLAINED * size
        and size * len(seen) > GROSS**2
    ):
        return Misfit(Fault.UNRELATED)
    return None
