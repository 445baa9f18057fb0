"""What can be seen not to work without reading a pixel is refused before the long work starts."""

from smhdenoise.errors import InputError
from smhdenoise.particles import Particles
from smhdenoise.pipeline import memory, partition
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

SMALLEST_BOX = 16


def admit(particles: Particles, settings: Settings, runtime: Runtime) -> None:
    box = particles.images.box
    if box < SMALLEST_BOX:
        raise InputError(
            f"The images are {box} px wide, and at least {SMALLEST_BOX} are needed. Extract the "
            "particles again in a larger box."
        )
    sets = partition.sets(particles, settings)
    for number, rows in sets.items():
        partition.require_enough(len(rows), f"images in half-set {number}" if number else "images")
    if particles.pixel_size is None and (settings.diameter or particles.ctf is not None):
        raise InputError(
            f"The {'diameter' if settings.diameter else 'CTF'} needs the pixel size, and the input "
            "does not state it. Give --pixel-size."
        )
    if settings.diameter and particles.pixel_size:
        field = box * particles.pixel_size
        if not 0.1 * field <= settings.diameter <= 1.5 * field:
            raise InputError(
                f"A diameter of {settings.diameter:g} Å does not fit a box of {field:g} Å "
                f"({box} px of {particles.pixel_size:g} Å). Give it in Å, or leave it out."
            )
    if particles.focus is not None:
        require_poses_for_focus(particles.angles is not None and settings.poses)
    n, largest = len(particles.images), min(max(map(len, sets.values())), settings.graph_size)
    needs = [memory.for_pixels(n, box, runtime), memory.for_graph(largest, 0, settings, runtime)]
    memory.require(needs, n, box, runtime)
    if particles.ctf is None:
        runtime.note(
            "The input says that its CTF is already corrected, so none is removed."
            if particles.ctf_corrected
            else "No CTF is known for these images, so none is removed."
        )


def require_poses_for_focus(has_poses: bool) -> None:
    if not has_poses:
        raise InputError(
            "--focus is in the frame of the input's 3-D poses, and none are used. Run once without "
            "it, make the mask on denoised_volume.mrc, and give denoised_poses.star as the input."
        )
