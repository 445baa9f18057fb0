"""A made-up molecule: a lopsided cluster of domains, each a folded chain of helices."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from smhdenoise.arrays import Array

#: The molecule's longest radius as a share of the box, which leaves room for shifts.
RADIUS = 0.36
#: Domain radii in Å, before a random change of each.
DOMAINS = (46.0, 38.0, 33.0, 28.0, 24.0, 20.0, 17.0)
#: An α-helix: rise per residue and radius in Å, and turn per residue in radians.
RISE, HELIX_RADIUS, TWIST = 1.5, 2.3, np.radians(100)
#: Å³ per residue. Looser than a protein, so that the fold shows at coarse sampling.
RESIDUE_VOLUME = 330.0


def phantom(size: int = 64, seed: int = 0) -> Array:
    """A (size, size, size) float32 density without symmetry, its centre of mass at size // 2.

    Each seed gives another molecule, and the same one at every size.
    """
    rng = np.random.default_rng(seed)
    residues = np.concatenate([centre + _fold(radius, rng) for centre, radius in _domains(rng)])
    residues -= residues.mean(axis=0)
    position = size // 2 + residues * RADIUS * size / np.linalg.norm(residues, axis=1).max()
    density = np.zeros((size,) * 3, np.float32)
    for corner in np.ndindex(2, 2, 2):
        voxel = np.floor(position).astype(int) + corner
        np.add.at(density, tuple(voxel.T), np.prod(1 - np.abs(position - voxel), axis=1))
    return ndimage.gaussian_filter(density, max(0.7, size / 100))


def _domains(rng: np.random.Generator) -> list[tuple[Array, float]]:
    """Centres and radii. Each domain touches an earlier one and overlaps the rest little."""
    radii = np.array(DOMAINS) * rng.uniform(0.85, 1.15, len(DOMAINS))
    centres = np.zeros((len(radii), 3))
    for new in range(1, len(radii)):
        host = rng.integers(min(new, 3))
        places = centres[host] + 0.9 * (radii[host] + radii[new]) * _directions(24, rng)
        gaps = np.linalg.norm(places[:, None] - centres[:new], axis=2) / (radii[:new] + radii[new])
        free = gaps.min(axis=1) > 0.85
        reach = np.linalg.norm(places - centres[:new].mean(axis=0), axis=1)
        centres[new] = places[np.argmin(np.where(free, reach, np.inf))]
    return list(zip(centres, radii, strict=True))


def _fold(radius: float, rng: np.random.Generator) -> Array:
    """(residues, 3) positions in Å of a chain that fills an ellipsoid and avoids itself."""
    stretch = np.linalg.qr(rng.normal(size=(3, 3)))[0] / (radius * np.array([1.3, 1.0, 0.77]))
    chain = np.zeros((1, 3))
    while len(chain) < 4 / 3 * np.pi * radius**3 / RESIDUE_VOLUME:
        length = int(rng.integers(10, 28))
        axes = _directions(32, rng)
        starts = chain[-1] + 7 * _directions(32, rng)
        probes = starts[:, None] + axes[:, None] * np.linspace(0, RISE * length, 5)[:, None]
        room = np.minimum(KDTree(chain).query(probes)[0], 12).mean(axis=1)
        outside = np.maximum(np.linalg.norm(probes @ stretch, axis=2).max(axis=1) - 1, 0)
        best = np.argmax(room - radius * outside)
        loop = np.linspace(chain[-1], starts[best], 4)[1:-1]
        chain = np.concatenate([chain, loop, starts[best] + _helix(axes[best], length)])
    return chain


def _helix(axis: Array, length: int) -> Array:
    across = np.linalg.svd(axis[None])[2][1]
    step = np.arange(length)[:, None]
    turn = np.cos(TWIST * step) * across + np.sin(TWIST * step) * np.cross(axis, across)
    return RISE * step * axis + HELIX_RADIUS * turn


def _directions(count: int, rng: np.random.Generator) -> Array:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
