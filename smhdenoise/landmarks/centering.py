"""Where the landmarks' centres lie, and whether the picks need centring at all."""

import numpy as np

from smhdenoise.arrays import Array, inner
from smhdenoise.graph.scan import Scanner, largest
from smhdenoise.landmarks.align import Posterior
from smhdenoise.landmarks.model import Landmarks
from smhdenoise.landmarks.templates import Templates

#: The neighbours with which a landmark's centre is brought into agreement.
NEIGHBORS = 4
#: How far a landmark moves toward the mean position of its picks in one round.
PULL = 0.1
ROUNDS = 3


def agreeing_shifts(model: Landmarks, offsets: Array) -> Array:
    """(K, 2) shifts after which neighbouring landmarks have their centres in the same place.

    The graph joins images across landmarks, so any step between the centres of two similar views
    would blur it. `offsets`, the mean shift of each landmark's picks, stop all from drifting.
    """
    basis, count = model.basis, len(model.points)
    templates = Templates(basis, model.templates, model.motion(), 96)
    peaks = Scanner(model.templates, basis.m, 48).peaks(model.points)
    likeness = peaks / np.sqrt(np.maximum(templates.energy, 1e-20))
    likeness[np.arange(count)[:, None] == np.arange(2 * count) % count] = -np.inf
    near = largest(likeness, min(NEIGHBORS, 2 * count - 2))
    if not near.size:
        return offsets
    own = np.repeat(np.arange(count), near.shape[1])
    shifts = np.zeros((count, 2))
    for _ in range(ROUNDS):
        moved = Landmarks(
            basis,
            basis.expand(model.spectra * basis.band.ramps(shifts)),
            model.shares,
            model.population,
        )
        templates = Templates(basis, moved.templates, moved.motion(), 96)
        gaps = templates.step(moved.spectra[own], near.ravel(), np.zeros((len(own), 2)), 1.0)[0]
        shifts += PULL * (offsets - shifts) - gaps.reshape(count, -1, 2).mean(axis=1) / 2
    return shifts


def excess_motion(model: Landmarks, found: Posterior) -> float:
    """How much more the picks differ from their landmarks by a shift than by a shear.

    A change of view moves the parts of a particle, and so resembles both about equally. Picks
    that are off centre show in the shift alone. The result is a ratio of mean squares.
    """
    basis, band = model.basis, model.basis.band
    box = 2 * int(band.limit) + 4
    down, right = (band.images(model.spectra * d, box) for d in band.motion)
    x = (np.arange(box, dtype=np.float32) - box // 2) / box
    y = x[:, None]
    fields = [down, right, x * right - y * down, y * right + x * down]
    directions = np.stack([basis.expand(band.transform(field)) for field in fields], axis=1)
    directions /= np.sqrt(np.maximum(inner(directions, directions), 1e-20))[..., None]

    best = found.best[found.odds > 0]
    if not len(best):
        return 0.0
    mirrored, landmark = np.divmod(found.template[best], len(model.points))
    aligned = found.coefficients[best] * found.turn[best].conj()
    np.conjugate(aligned, out=aligned, where=mirrored[:, None] > 0)
    residual = aligned - found.amplitude[best, None] * model.points[landmark]
    power = (inner(directions[landmark], residual[:, None]) ** 2).mean(axis=0)
    return float(power[:2].sum() / power[2:].sum())
