"""What the held-out images bear out of a variation, and what has a dull explanation.

Much that is not the molecule varies from image to image too. So a mode is shown only if it is not
the defocus, the ice, where the pick fell, or a neighbour.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.alignment.posterior import weigh
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.grid import unpacked
from smhdenoise.estimators.volume.manifold import Likelihoods, Manifold
from smhdenoise.estimators.volume.poses.polish import prior_for
from smhdenoise.estimators.volume.reconstruction import DAMPING
from smhdenoise.estimators.volume.shells import filtered
from smhdenoise.estimators.volume.variation.circumstances import DULL_SHARE, explained_share
from smhdenoise.estimators.volume.variation.expectation import candidates_of
from smhdenoise.estimators.volume.variation.fitter import Fitter
from smhdenoise.estimators.volume.variation.volumes import Volumes
from smhdenoise.validation.significance import is_significant

#: A mode must raise the evidence of a held-out image by this, in nats, however significant it is.
LEAST_GAIN = 0.03
#: Finished modes must gain this together, as one does whose coordinate in an image is half signal
#: and half noise. Less would be a histogram of noise, and real picks vary that much in many ways.
WORTH_SHOWING = (1 - np.log(2)) / 2
#: The steps in which the held-out images are posed for a volume.
STEPS = 2


@dataclass(frozen=True)
class Jury:
    """The k held-out images, posed for some modes. They can judge any prior of the coordinates.

    rigid : (k, c) the evidence of each candidate pose at coordinates of 0; −∞ where there is none.
    likelihoods : of the others, in their order.
    """

    rigid: Array
    likelihoods: Likelihoods

    @classmethod
    def of(cls, fitter: Fitter, volume: Volume) -> "Jury":
        places, count = np.flatnonzero(fitter.held_out), len(volume.grid.band)
        images, prior = fitter.images(places, volume.grid), prior_for(volume, fitter.model.prior)
        poses = fitter.poses[places].with_coordinates(len(volume.modes))
        state = candidates_of(volume, images, poses, prior)
        for _ in range(STEPS):
            state.climb(volume, images, prior, count)
        step = state.step(replace(volume, manifold=None), images, prior, count)
        rigid, likelihoods = state.evidence, step.of_coordinates()
        rigid[np.isfinite(rigid)] -= likelihoods.of_gaussian()
        return cls(rigid, likelihoods)

    def evidence(self, manifold: Manifold | None, kept: Array | slice = slice(None)) -> Array:
        """(k,) in nats, with these coordinates alone."""
        if manifold is None:
            gains = self.likelihoods.of_gaussian(kept)
        else:
            places = np.zeros_like(manifold.places)
            places[:, kept] = manifold.places[:, kept]
            gains = self.likelihoods.on(replace(manifold, places=places))[0]
        values = self.rigid.copy()
        values[np.isfinite(values)] += gains
        return weigh(values)[1]


def evidence_of(fitter: Fitter, volumes: Volumes) -> Array:
    """(k,) of the held-out images."""
    return Jury.of(fitter, volumes[2]).evidence(volumes.manifold)


def supported(fitter: Fitter, volumes: Volumes, together: float = 0.0) -> Array:
    """The indices of the modes that each add to the evidence of those that were kept before; or
    none, if they gain less than so many nats together."""
    jury, kept = Jury.of(fitter, volumes[2]), np.empty(0, int)
    before = rigid = weigh(jury.rigid)[1]
    for mode in range(volumes.count):
        after = jury.evidence(volumes.manifold, np.append(kept, mode))
        # Once a motion is shown to be there, further harmonics claim nothing. They only refine it.
        refines = volumes.manifold and len(kept) and (after - before).mean() > LEAST_GAIN
        if refines or is_significant(after - before, LEAST_GAIN):
            kept, before = np.append(kept, mode), after
    return kept if (before - rigid).mean() >= together else kept[:0]


def dull(fitter: Fitter, volumes: Volumes) -> Array:
    """(modes,) mask, for uncorrelated coordinates."""
    sums, training, grid = fitter.sums(volumes), ~fitter.held_out, volumes.grid
    ctf, body = fitter.problem.images.ctf, fitter.body(grid)
    ctf = None if ctf is None else ctf[fitter.rows[training]]
    gains = grid.band.ring_means(volumes.whitening[: len(grid.band)])

    def outer_share(mode: int) -> float:
        """How much of what goes with the mode, in both folds, lies beyond the particle's body."""
        k, densities = 1 + mode, []
        for fold, own in enumerate(sums):
            packed = own.cube[:, [2 * k, 2 * k + 1, 2 * volumes.count + 2]]
            values, weights = unpacked(np.ascontiguousarray(packed).reshape(*grid.shape, 3))
            values *= own.count / (own.resolved[k, k] + 1e-30)
            values += weights * grid.transform(volumes.changes[1 - fold, k], 1)
            density = grid.solved(values, weights, DAMPING * grid.shell_means(weights))
            densities.append(filtered(density, grid.span, gains))
        shared = densities[0].astype(float) * densities[1]
        return float((shared * (1 - body)).sum() / (abs(shared.sum()) + 1e-300))

    poses = fitter.poses[training, 0]
    shares = [(explained_share(poses, ctf, k), outer_share(k)) for k in range(volumes.count)]
    return np.max(shares, axis=1) > DULL_SHARE
