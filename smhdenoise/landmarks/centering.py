"""Where the landmarks' centres lie, and whether the picks need centring at all."""

import numpy as np

from smhdenoise.arrays import Array, inner, largest
from smhdenoise.graph.pairs import turned
from smhdenoise.graph.scan import Matcher
from smhdenoise.landmarks.align import Posterior
from smhdenoise.landmarks.model import Landmarks
from smhdenoise.landmarks.templates import Templates

#: The neighbours with which a landmark's centre is brought into agreement.
NEIGHBORS = 4
#: The share of the way to the mean position of its picks that a landmark moves in one round.
PULL = 0.1
ROUNDS = 3
#: The angles at which neighbours are posterior, and at which they are aligned.
SEARCH_ANGLES, ALIGNMENT_ANGLES = 48, 96


def recentering_shifts(landmarks: Landmarks, offsets: Array) -> Array:
    """(n_landmarks, 2) shifts after which neighbouring landmarks have the same centre.

    The graph joins images across landmarks, so any step between the centres of two similar views
    would blur it.

    offsets : (n_landmarks, 2) the mean shift of each landmark's picks, in its own frame. They
        stop all landmarks from drifting together.
    """
    basis, count = landmarks.basis, len(landmarks.points)
    energy = inner(landmarks.templates, landmarks.templates)
    matcher = Matcher(landmarks.points, basis.m, SEARCH_ANGLES)
    peaks = matcher(landmarks.points[:, None], np.zeros(count)).values
    likeness = peaks / np.sqrt(np.maximum(energy, 1e-20))
    likeness[np.arange(count)[:, None] == np.arange(2 * count) % count] = -np.inf
    near = largest(likeness, min(NEIGHBORS, 2 * count - 2))
    if not near.size:
        return offsets
    own = np.repeat(np.arange(count), near.shape[1])
    shifts = np.zeros((count, 2))
    for _ in range(ROUNDS):
        moved = Landmarks(
            basis,
            basis.expand(landmarks.spectra, -shifts),
            landmarks.shares,
            landmarks.population,
        )
        templates = Templates(basis, moved.templates, moved.shift_derivatives(), ALIGNMENT_ANGLES)
        start = np.zeros((len(own), 2))
        gaps, _ = templates.refine_shifts(moved.spectra, own, near.ravel(), start, 1.0)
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

    best = posterior.best[posterior.odds > 0]
    if not len(best):
        return 0.0
    mirrored, landmark = np.divmod(posterior.template[best], len(landmarks.points))
    back = posterior.mean_phases[best].conj()
    aligned = turned(posterior.coefficients, basis.m, back, rows=best, mirrored=mirrored)
    residual = aligned - posterior.amplitude[best, None] * landmarks.points[landmark]
    power = (inner(directions[landmark], residual[:, None]) ** 2).mean(axis=0)
    return float(power[:2].sum() / power[2:].sum())
