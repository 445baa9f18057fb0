"""The M-step: the model that one batch of picks would choose, given their posterior."""

from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.frames.symmetry import symmetrized
from smhdenoise.estimators.volume.grid import Grid, inserted, unpacked
from smhdenoise.estimators.volume.support import soft_sphere
from smhdenoise.model.expectation import Posterior
from smhdenoise.model.parameters import Model, Picks

#: A batch samples Fourier space unevenly. So each point's weight is taken to be half its own, and
#: this share of the mean in its shell.
SHELL_WEIGHT = 0.7
#: The share that is kept of density of the wrong sign, of which a molecule has none. Removing all
#: of it can lose a faint molecule.
WRONG_SIGN = 0.5
#: The noise is at least this share of the picks' power, and the share of empty picks at least this.
LEAST_NOISE, LEAST_EMPTY = 0.1, 0.002


def maximize(model: Model, picks: Picks, posterior: Posterior) -> Model:
    templates, grid = posterior.templates, model.volume.grid
    basis, band = templates.basis, templates.basis.band
    sums, ring_weights = posterior.aligned_sums()

    # Back-project what the templates leave. The basis holds only a part of each image, so the
    # templates are compared with the same part.
    weights = ring_weights @ band.rings.T + 1e-12
    residuals = basis.synthesize(sums - basis.expand(weights * templates.spectra))
    gains = np.sqrt(weights)
    cube = inserted(grid, (residuals / gains, gains * band.fold), templates.rotations)
    density = model.volume.density + solved(grid, *symmetrized(*unpacked(cube), model.group))

    noise, rings = model.noise.copy(), slice(ring_weights.shape[1])
    # ‖image‖² − ‖image − template‖² = ‖template‖² + 2·template·residual, summed over the batch.
    crossed = (residuals * templates.spectra.conj()).real.sum(axis=0) @ band.rings
    energies = (ring_weights * templates.ring_energies).sum(axis=0) + 2 * crossed
    energies = energies * model.noise[rings]
    explained, power = energies / (2 * len(picks) * band.rings.sum(axis=0)), picks.power[rings]
    noise[rings] = np.maximum(power - explained, LEAST_NOISE * power)
    empty = 1 - posterior.probabilities.sum(dtype=float) / len(picks)
    return replace(
        model,
        volume=confined(grid, density, model.radius),
        noise=noise,
        empty=float(np.clip(empty, LEAST_EMPTY, 1 - LEAST_EMPTY)),
    )


def solved(grid: Grid, values: Array, weights: Array) -> Array:
    """The density of a batch's back-projection."""
    # Where the CTF is weak at low frequencies, an even step would magnify what leaks from above.
    shells = np.maximum.accumulate(grid.shell_means(weights)[::-1])[::-1]
    # Beyond the band of this step the weights fade to nothing, and so must the change.
    return grid.solved(values, weights / 2, SHELL_WEIGHT * np.maximum(shells, shells[0] / 100))


def confined(grid: Grid, density: Array, radius: float) -> Volume:
    """Inside a sphere, with the solvent at 0, and with less of what has the wrong sign."""
    mask = soft_sphere(grid, radius)
    density = (density - np.average(density, weights=1 - mask + 1e-9)) * mask
    density = np.where(density * density.sum() > 0, density, WRONG_SIGN * density)
    return Volume(grid, density.astype(np.float32))
