"""The symmetry of a volume, true or nearly true, as its images' rival poses show it.

An image cannot tell two poses apart that differ by a symmetry. So the rotation from its likeliest
pose to a rival is often the same for all images.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Copies, Poses, Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.frames.registration import Comparison
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.kernels.posing import LONGEST_TURN

#: The images whose rivals are looked at.
IMAGES = 600
#: A symmetry's rotations hold at least this share of the rivals, and each holds at least this share
#: of what the commonest does.
LEAST_SHARE = 0.25
#: A symmetry is nearly true if the volume correlates so well with its copy, without round parts.
LIKENESS = 0.7
#: The order of the largest point group, I.
MOST_COPIES = 60


def find_copies(model: VolumeModel, poses: Poses) -> Copies | None:
    """Those of an imposed group, or else those that the (n, c) poses of sure particles suggest and
    that the volume has."""
    if len(group := model.prior.group) > 1:
        return Copies(group[1:], np.zeros((len(group) - 1, 3)))
    if not (found := suggested_copies(poses)):
        return None
    likeness = Comparison(model.whole, model.whole, model.radius)
    true = likeness(found.rotations.swapaxes(1, 2), found.moves) > LIKENESS
    return Copies(found.rotations[true], found.moves[true]) if true.any() else None


def suggested_copies(poses: Poses) -> Copies | None:
    poses = poses[:IMAGES]
    rows, columns = np.nonzero(poses.weights[:, 1:])
    if len(rows) < LEAST_SHARE * len(poses):
        return None
    best, rival = poses[rows, 0], poses[rows, columns + 1]
    turns = Rotation.from_matrix(best.rotations.swapaxes(1, 2) @ rival.rotations)
    near = np.abs(turns.as_quat() @ turns.as_quat().T) > np.cos(LONGEST_TURN / 2)
    left = turns.magnitude() > 2 * LONGEST_TURN
    clusters: list[Array] = []
    while len(clusters) < MOST_COPIES - 1 and left.any():
        members = near[np.where(left, near[:, left].sum(axis=1), 0).argmax()] & left
        if clusters and members.sum() < LEAST_SHARE * clusters[0].sum():
            break
        clusters.append(members)
        left &= ~near[members].any(axis=0)
    if sum(members.sum() for members in clusters) < LEAST_SHARE * len(rows):
        return None
    gaps, seen = rival.shifts - best.shifts, best.rotations[:, 1::-1]
    moves = [
        np.linalg.lstsq(seen[own].reshape(-1, 3), gaps[own].ravel(), rcond=0.1)[0]
        for own in clusters
    ]
    return Copies(np.array([turns[own].mean().as_matrix() for own in clusters]), np.array(moves))


def symmetric_part(density: Array, grid: Grid, copies: Copies) -> Array:
    """The mean over all its copies."""
    motions = (Motion(r.T, move) for r, move in zip(copies.rotations, copies.moves, strict=True))
    volume = Volume(grid, density)
    return np.mean([density, *(motion.volume(volume).density for motion in motions)], axis=0)
