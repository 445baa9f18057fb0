"""Where the landmarks' centres lie, and whether the picks need centring at all."""

from dataclasses import replace

import numpy as np

from smhdenoise.alignment.matching import Matcher
from smhdenoise.alignment.pairs import turned
from smhdenoise.arrays import Array, inner, largest
from smhdenoise.estimators.landmarks.align import ANGLES, Posterior
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.estimators.landmarks.shifts import ShiftRefiner

#: The most similar landmarks with which a landmark's centre is brought into agreement.
SIMILAR_LANDMARKS = 4
#: Steps toward that agreement, and the share of the way to the mean position of its picks that a
#: landmark moves in each.
STEPS = 3
PULL = 0.1


def recentering_shifts(landmarks: Landmarks, offsets: Array) -> Array:
    """(n_landmarks, 2) shifts after which neighbouring landmarks have the same centre.

    The graph joins images across landmarks, so any step between the centres of two similar views
    would blur it.

    offsets : (n_landmarks, 2) the mean shift of each landmark's picks, in its own frame. They
        stop all landmarks from drifting together.
    """
    basis, count = landmarks.basis, len(landmarks.points)
    energy = inner(landmarks.templates, landmarks.templates)
    matcher = Matcher(landmarks.points, basis.m, ANGLES)
    peaks = matcher(landmarks.points[:, None], np.zeros(count)).values
    likeness = peaks / np.sqrt(np.maximum(energy, 1e-20))
    likeness[np.arange(count)[:, None] == np.arange(2 * count) % count] = -np.inf
    near = largest(likeness, min(SIMILAR_LANDMARKS, 2 * count - 2))
    if not near.size:
        return offsets
    own = np.repeat(np.arange(count), near.shape[1])
    shifts = np.zeros((count, 2))
    for _ in range(STEPS):
        moved = replace(landmarks, points=basis.expand(landmarks.spectra, -shifts))
        refine = ShiftRefiner(basis, moved.templates, moved.shift_derivatives(), 2 * ANGLES)
        gaps, _ = refine(moved.spectra, own, near.ravel(), np.zeros((len(own), 2)), 1.0)
        shifts += PULL * (offsets - shifts) - gaps.reshape(count, -1, 2).mean(axis=1) / 2
    return shifts


def shift_to_shear_ratio(landmarks: Landmarks, posterior: Posterior) -> float:
    """How much more the picks differ from their landmarks by a shift than by a shear.

    A change of view moves the parts of a particle, and so resembles both about equally. Picks
    that are off centre show in the shift alone. The result is a ratio of mean squares, near 1
    for centred picks, and 0 if no pick is a particle.
    """
    basis, band = landmarks.basis, landmarks.basis.band
    box = band.box
    down, right = (band.images(landmarks.spectra * d, box) for d in band.motion)
    x = (np.arange(box, dtype=np.float32) - box // 2) / box
    y = x[:, None]
    # How each landmark changes under the two shifts and the two shears.
    fields = [down, right, x * right - y * down, y * right + x * down]
    directions = np.stack([basis.expand(band.transform(field)) for field in fields], axis=1)
    directions /= np.sqrt(np.maximum(inner(directions, directions), 1e-20))[..., None]

    best = posterior.best[landmarks.prior.weights(posterior.fits) > 0.5]
    if not len(best):
        return 0.0
    mirrored, landmark = np.divmod(posterior.template[best], len(landmarks.points))
    back = posterior.mean_phases[best].conj()
    aligned = turned(posterior.coefficients, basis.m, back, rows=best, mirrored=mirrored)
    residual = aligned - posterior.amplitude[best, None] * landmarks.points[landmark]
    power = (inner(directions[landmark], residual[:, None]) ** 2).mean(axis=0)
    return float(power[:2].sum() / power[2:].sum())
