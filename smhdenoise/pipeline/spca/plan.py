"""From a survey and the settings to the noise model and the bases of one set of images."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import BasisKind, SpectralBasis
from smhdenoise.errors import InputError
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.survey import WIDEST_CHOSEN, Survey, survey
from smhdenoise.imaging.transfer import Transfer, mean_square_ctf
from smhdenoise.particles import Particles
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: Images in the survey.
SAMPLE = 2400
#: Limits on band × radius, which sets the number of basis functions: about 5·(band·radius)².
#: The first holds where the data choose the band, and the second for the landmarks.
LARGEST_CHOSEN, LARGEST_FOR_LANDMARKS = 20.0, 7.2
#: The landmarks' band ends where the signal falls below this share of the noise.
FAINTEST_FOR_LANDMARKS = 0.05
#: The volume sees detail that no single image shows, so this many times the band is kept for it,
#: up to this band × radius.
WIDER, LARGEST_FOR_VOLUME = 1.4, 22.0
#: The disc is this much wider than a given diameter, to hold the fringes of the CTF.
FRINGE = 1.2


@dataclass(frozen=True)
class Plan:
    """level : the background's grey level, or None if each image has its own.
    variance : of the noise in a pixel.
    radius : of the bases' disc, as a share of the box.
    limit : the band limit in cycles per box.
    wide : `transfer`, continued to the band that is kept for the volume; None without a volume.
    """

    transfer: Transfer
    basis: SpectralBasis
    landmark_basis: SpectralBasis
    level: float | None
    variance: float
    radius: float
    limit: float
    wide: Transfer | None


def make_plan(
    particles: Particles,
    rows: Array,
    settings: Settings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Plan:
    """Survey a sample of these rows of the particles."""
    box = particles.images.box
    sample = np.sort(rng.permutation(rows)[:SAMPLE])
    given = settings.band and settings.band * box / 2
    found = survey(particles.images.take(sample), given, runtime)
    if found.noiseless:
        runtime.warn(
            "The corners of the images hold next to no fine noise: the images are noise-free, "
            "low-passed or masked. The method is meant for raw particles, and its estimates of "
            "the gain mean little here."
        )
    radius = _radius(found, particles, settings)
    widest = Band.widest(min(box, found.regions.box))
    limit = min(given or min(found.limit(), WIDEST_CHOSEN, LARGEST_CHOSEN / radius), box / 2)
    limit = max(limit, 1 / radius)
    kind: BasisKind = "prolate" if settings.basis == "prolate" else "fourier-bessel"
    basis = SpectralBasis.on_disc(limit, radius, widest, kind, settings.truncation)
    if not len(basis.m):
        raise InputError(
            f"No basis function is left at a band of {2 * limit / box:.2g} and a truncation of "
            f"{settings.truncation:g}. Raise --band or lower --truncation."
        )
    coarser = min(found.limit(FAINTEST_FOR_LANDMARKS), LARGEST_FOR_LANDMARKS / radius, limit)
    landmark_basis = SpectralBasis.on_disc(coarser, radius, widest)
    ctf = None if particles.ctf is None else particles.ctf[sample]
    field = box * (particles.pixel_size or 0.0)
    flipped = settings.phase_flipped or particles.phase_flipped
    transfer = _transfer(found, basis.band, ctf, field, settings.noise, flipped)
    level = found.level
    if ctf is not None and ctf["premultiplied"].any() and abs(level or 0) ** 2 < found.variance / 4:
        level = 0.0  # CTF² leaves the corners a dark halo, which is signal
    wide = None
    if settings.volume is not False:
        reach = min(WIDER * limit + 4, LARGEST_FOR_VOLUME / radius, Band.widest(box))
        band = Band(max(0 if given else reach, basis.band.limit))
        wide = _transfer(found, band, ctf, field, settings.noise, flipped)
        wide.noise[: len(basis.band)] = transfer.noise
    return Plan(transfer, basis, landmark_basis, level, found.variance, radius, limit, wide)


def _radius(found: Survey, particles: Particles, settings: Settings) -> float:
    if settings.diameter is None:
        return found.radius
    assert particles.pixel_size  # `admission.admit` has seen to it
    field = particles.images.box * particles.pixel_size
    return float(np.clip(FRINGE * settings.diameter / 2 / field, 0.1, 0.5))


def _transfer(
    found: Survey, band: Band, ctf: Array | None, field: float, model: str, flipped: bool
) -> Transfer:
    regions, noise, common = found.regions, found.noise, np.ones(len(band))
    if ctf is not None:
        common = np.sqrt(np.maximum(mean_square_ctf(ctf, band.radius, field), 1e-6))
        twice = ctf["premultiplied"] > 0
        if twice.any():  # their noise was multiplied by the CTF too
            k = np.arange(3 * regions.box) / 4
            power = 1 + twice.mean() * (mean_square_ctf(ctf[twice], k, field) - 1)
            # A local least-squares ratio, since both spectra are near 0 where the CTFs are.
            seen = regions.blurred(k, power)
            window = np.exp(-((regions.frequencies[:, None] - regions.frequencies) ** 2) / 8)
            noise = window @ (noise * np.abs(seen)) / (window @ seen**2)
    if model == "spectrum":
        power = np.interp(band.radius, regions.frequencies, noise)
    elif model == "white":
        power = np.full(len(band), np.interp(band.radius, regions.frequencies, noise).mean())
    else:
        power = np.full(len(band), found.variance * noise.mean() / found.noise.mean())
    return Transfer(band, power, common, field, flipped)
