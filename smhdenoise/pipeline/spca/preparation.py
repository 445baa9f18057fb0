"""What is not the particle is taken out of a set's images, and their metadata are checked."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.estimators.landmarks.specks import SpeckRemover
from smhdenoise.imaging import coloring
from smhdenoise.imaging.ctf import with_ice
from smhdenoise.imaging.ctf_check import Misfit, check_ctf
from smhdenoise.imaging.origins import factor_of_origins
from smhdenoise.imaging.reduced import shrunk
from smhdenoise.imaging.specks import GRID
from smhdenoise.imaging.survey import block_rows
from smhdenoise.imaging.transfer import Optics
from smhdenoise.particles import ImageSource, Particles
from smhdenoise.pipeline.spca.despecking import Despecked, fit_remover
from smhdenoise.pipeline.spca.straightening import Straightened
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: The images that show whether there are specks, and whether the metadata hold.
SAMPLE = 1000
#: Those of them that give the noise to which further micrographs are brought, to a few thousandths.
NOISE_SAMPLE = 500
#: Resampling by less than this share leaves the spectrum of the noise as it was.
LEAST_ZOOM = 0.01


@dataclass(frozen=True)
class Prepared:
    """particles : all rows of the input, of which those of the set are ready for the estimators.
    camera, ice : (n, knots) colours of `imaging.coloring`, for all rows.
    noise : to which those colours bring them. remover : of the specks, if there are any.
    specked : the share of the picks that had specks.
    misfit : what is wrong with the CTFs, if anything.
    origins_factor : by which the input's origins had to be multiplied to centre the images.
    """

    particles: Particles
    camera: Array
    ice: Array
    noise: coloring.UsualNoise
    remover: SpeckRemover | None
    specked: float
    misfit: Misfit | None
    origins_factor: float


def prepare(
    particles: Particles,
    rows: Array,
    distinct: Array,
    settings: Settings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Prepared:
    """rows : of the set. distinct : those of them that are sound, and no copy of another."""
    images, box = particles.images, particles.images.box
    camera, ice = np.zeros((2, len(images), len(coloring.KNOTS)), np.float32)
    if comparable := settings.noise == "spectrum" and _noise_is_comparable(particles):
        groups, micrographs = (
            np.zeros(len(rows), np.int32) if known is None else known[rows]
            for known in (particles.optics_groups, particles.micrographs)
        )
        own, counted = images.take(rows), np.isin(rows, distinct)
        camera[rows], ice[rows] = coloring.find_colors(own, groups, micrographs, counted, runtime)
    particles, ice = equalized(particles, camera, ice)
    images = particles.images

    sample = np.sort(rng.permutation(distinct)[:SAMPLE])
    small, flipped = (
        _shrunk(images.take(sample), runtime),
        settings.phase_flipped or particles.phase_flipped,
    )
    some = images.take(sample[:: -(-len(sample) // NOISE_SAMPLE)])
    noise = coloring.UsualNoise.of(some, (camera + ice)[rows], comparable, runtime)
    optics = Optics(particles.ctf, box * (particles.pixel_size or 0.0), flipped)
    with runtime.meanwhile(lambda: check_ctf(small, optics.take(sample))) as misfit:
        specks = fit_remover(small, optics.take(sample), rng, runtime) if settings.specks else None
        origins = particles.origins
        factor = 1.0 if origins is None else factor_of_origins(small, origins[sample] / box)
        return Prepared(
            replace(
                particles,
                images=Despecked(images, specks[0], optics) if specks else images,
                origins=None if origins is None else factor * origins,
            ),
            camera,
            ice,
            noise,
            specks[0] if specks else None,
            specks[1] if specks else 0.0,
            misfit(),
            factor,
        )


def equalized(particles: Particles, camera: Array, ice: Array) -> tuple[Particles, Array]:
    """The particles without these (n, knots) colours, and as much of the ice as was taken out."""
    ice = ice * (particles.ctf is not None)  # without a CTF all images have the same gain
    if camera.any() or ice.any():
        particles = replace(particles, images=coloring.Equalized(particles.images, camera + ice))
    if particles.ctf is not None and ice.any():
        particles = replace(particles, ctf=with_ice(particles.ctf, ice))
    return particles, ice


def _noise_is_comparable(particles: Particles) -> bool:
    """Not if the CTF has shaped it, or if some images were resampled to another pixel size."""
    return not _premultiplied(particles).any() and np.ptp(_zoom(particles)) <= LEAST_ZOOM


def shaped_noise(particles: Particles) -> Array:
    """(n,) mask of the images whose noise the CTF has shaped, or a change of their pixel size."""
    return _premultiplied(particles) | (np.abs(_zoom(particles) - 1) > LEAST_ZOOM)


def _premultiplied(particles: Particles) -> Array:
    ctf = particles.ctf
    return np.zeros(len(particles.images), bool) if ctf is None else ctf["premultiplied"] > 0


def _zoom(particles: Particles) -> Array:
    images = particles.images
    return images.distortions.zoom if isinstance(images, Straightened) else np.ones(len(images))


def _shrunk(source: ImageSource, runtime: Runtime) -> Array:
    box = source.box if source.box <= GRID else GRID - 1
    parts = blocks(len(source), block_rows(source.box))
    return np.concatenate(runtime.each(lambda part: shrunk(source.take(part), box), parts))
