"""From a survey and the settings to the noise model and the bases of one set of images."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spectral import BasisKind, SpectralBasis
from smhdenoise.errors import InputError
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.filaments import are_filaments
from smhdenoise.imaging.reduced import shrunk
from smhdenoise.imaging.surroundings import NARROWEST, widest_shift
from smhdenoise.imaging.survey import WIDEST_CHOSEN, Survey, block_rows, survey, unbinned
from smhdenoise.imaging.transfer import Transfer, mean_square_ctf
from smhdenoise.observations.observed import Observations
from smhdenoise.particles import Particles
from smhdenoise.pipeline.spca.clearing import find_clearing
from smhdenoise.pipeline.spca.whitening import origins_of, whitened
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: Images in the survey. They give the noise at each frequency to about 1 %.
SAMPLE = 2400
#: Those of them that show whether the picks are filaments, and the noise among neighbours.
SMALL_SAMPLE = 1000
#: The highest band × radius that the data may choose, in cycles per radius of the disc. A basis has
#: about five times its square in functions.
MOST_DETAIL = 20.0
#: The same for the landmarks, which need only tell the views apart.
LANDMARK_DETAIL = 7.2
#: The landmarks' band ends where the signal falls below this share of the noise.
FAINTEST_FOR_LANDMARKS = 0.05
#: The volume sees detail that no single image shows, so this many times the band is kept for it.
WIDER = 1.4
#: The same as MOST_DETAIL for that band. Any finer detail is added at the end.
VOLUME_DETAIL = 22.0
#: The disc is this much wider than a given diameter, to hold the fringes of the CTF.
FRINGE = 1.2


@dataclass(frozen=True)
class Plan:
    """variance : of the noise in a pixel.
    radius : of the bases' disc, as a share of the box.
    trough : as in `Surroundings`.
    widest_shift : the longest that the data may choose, as a share of the box.
    limit : the band limit in cycles per box.
    wide : `transfer`, continued to the band that is kept for the volume; None without a volume.
    widest : the same up to Nyquist, for the volume's last insertion; None if that is no wider.
    filaments : whether the picks are segments of them.
    exposed : the share of the box that a mask leaves.
    """

    transfer: Transfer
    basis: SpectralBasis
    landmark_basis: SpectralBasis
    variance: float
    radius: float
    trough: float
    widest_shift: float
    limit: float
    wide: Transfer | None
    widest: Transfer | None
    filaments: bool
    exposed: float

    @property
    def crowded(self) -> bool:
        return self.trough > 0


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
    ctf = None if particles.ctf is None else particles.ctf[sample]
    field = box * (particles.pixel_size or 0.0)
    flipped = settings.phase_flipped or particles.phase_flipped
    common = None if ctf is None else lambda k: np.sqrt(mean_square_ctf(ctf, k, field))
    found = survey(particles.images.take(sample), given, common, runtime.nearby())
    if found.noiseless:
        runtime.warn(
            "The corners of the images hold next to no fine noise: the images are noise-free "
            "or low-passed. The method is meant for raw particles, and its estimates of "
            "the gain mean little here."
        )
    radius, trough = _radius(found, particles, settings), found.surroundings.trough
    widest = Band.widest(min(box, found.regions.box))
    shift = widest_shift(radius, trough > 0)
    transfer_of = partial(_transfer, ctf=ctf, field=field, model=settings.noise, flipped=flipped)
    if trough and settings.noise == "spectrum" and settings.landmarks != 0:
        rough = transfer_of(found, Band(min(VOLUME_DETAIL / 2 / radius, widest)))
        some = np.sort(rng.permutation(sample)[:SMALL_SAMPLE])
        images = _observed(particles, some, rough, rng)
        basis = _landmark_basis(0.7 * LANDMARK_DETAIL / radius, radius, rough)
        reach = shift if settings.max_shift is None else settings.max_shift
        around = replace(found.surroundings, radius=radius, trough=min(trough, radius))
        clearing = find_clearing(images, rough, basis, around, reach, rng, runtime)
        found = found.scaled(clearing.share)
        radius = radius if settings.diameter else clearing.radius

    limit = min(given or min(found.limit(), WIDEST_CHOSEN, MOST_DETAIL / radius), box / 2)
    limit = max(limit, 1 / radius)
    kind: BasisKind = "prolate" if settings.basis == "prolate" else "fourier-bessel"
    basis = SpectralBasis.on_disc(limit, radius, widest, kind, settings.truncation)
    if not len(basis.m):
        raise InputError(
            f"No basis function is left at a band of {2 * limit / box:.2g} and a truncation of "
            f"{settings.truncation:g}. Raise --band or lower --truncation."
        )
    transfer = transfer_of(found, basis.band)
    coarser = min(found.limit(FAINTEST_FOR_LANDMARKS), LANDMARK_DETAIL / radius, limit)
    wide = finest = None
    if settings.volume is not False:
        reach = min(WIDER * limit + 4, VOLUME_DETAIL / radius, Band.widest(box))
        wide = transfer_of(found, Band(max(0 if given else reach, basis.band.limit)))
        wide.noise[: len(basis.band)] = transfer.noise
        if not given and Band.widest(box) > wide.band.limit + 1:
            fine = unbinned(found, particles.images.take(sample), runtime.nearby())
            finest = transfer_of(fine, Band(Band.widest(box)))
            finest.noise[: len(wide.band)] = wide.noise
    some = sample[:: -(-len(sample) // SMALL_SAMPLE)]
    parts = blocks(len(some), block_rows(box))
    small = runtime.each(lambda p: shrunk(particles.images.take(some[p]), min(box, 31)), parts)
    filaments = are_filaments(np.concatenate(small)) or particles.helical
    exposed = np.pi * found.regions.mask**2 if found.regions.mask else 1.0
    bases = _filtered(basis, transfer), _landmark_basis(coarser, radius, transfer)
    lengths = found.variance, radius, trough, shift, limit
    return Plan(transfer, *bases, *lengths, wide, finest, filaments, exposed)


def _filtered(basis: SpectralBasis, transfer: Transfer) -> SpectralBasis:
    """The disc holds the particle itself, and the CTF and the whitening spread it beyond."""
    return basis.filtered((transfer.common / np.sqrt(transfer.noise))[: len(basis.band)])


def _landmark_basis(limit: float, radius: float, transfer: Transfer) -> SpectralBasis:
    widest = transfer.band.limit
    return _filtered(SpectralBasis.on_disc(min(limit, widest + 0.01), radius, widest), transfer)


def _observed(
    particles: Particles, rows: Array, transfer: Transfer, rng: np.random.Generator
) -> Observations:
    """These ascending rows, in random order."""
    ctf = None if particles.ctf is None else particles.ctf[rows]
    spectra = whitened(transfer, particles.images.take(rows), ctf, origins_of(particles, rows))
    order = rng.permutation(len(rows))
    return Observations.of(spectra[order], None if ctf is None else transfer.gains(ctf[order]))


def _radius(found: Survey, particles: Particles, settings: Settings) -> float:
    if settings.diameter is None:
        return found.surroundings.radius
    assert particles.pixel_size  # `admission.admit` has seen to it
    field = particles.images.box * particles.pixel_size
    return float(np.clip(FRINGE * settings.diameter / 2 / field, NARROWEST, 0.5))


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
