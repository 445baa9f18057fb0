"""Picks that share their noise: one image listed again, or one particle picked again.

Two images that agree where there is nothing but noise are one. Candidates are found by the speckle
of their power spectra, which a shift hardly changes, and are then compared pixel by pixel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from smhdenoise.arrays import Array, complex_view, real_view, row_blocks
from smhdenoise.imaging import background
from smhdenoise.kernels.pixels import WORDS, most_alike
from smhdenoise.particles import ImageSource
from smhdenoise.runtime import Runtime

#: The speckle is taken on a patch of so many frequencies along x, and twice as many along y.
PATCH = 14
#: Its values are stored in steps of this many deviations.
STEP = 1 / 24
#: Up to this many images, all pairs are compared, which takes about a second.
ALL_PAIRS = 12_288
#: More are put in a few orders, in each of which an image meets at least so many that follow it.
BLOCK = 1024
#: A pair is a candidate if its speckles correlate by so many standard errors, which one pair in
#: fifty million does by chance. It is looked at only if their signs correlate by half as many.
ERRORS = 5.5
#: Candidates are compared at no more than this many pixels a side,
BOX = 63
#: and beyond this radius, as a share of the box, where the particles themselves have faded.
OUTSKIRTS = 0.28
#: They are one if their fine detail correlates so well there. The same noise gives nearly 1.
AGREEMENT = 0.6


@dataclass(frozen=True)
class Signatures:
    """speckle : (n, p) int8. digest : (n,) uint64, equal for equal images."""

    speckle: Array
    digest: Array

    @classmethod
    def of(cls, images: Array) -> "Signatures":
        """Of (n, box, box) float32 images."""
        n, box, _ = images.shape
        along_y, along_x, smooth = _patch(box)
        half = complex_view(images.reshape(-1, box) @ real_view(along_x))
        size = np.abs(along_y @ half.reshape(n, box, -1)).reshape(n, -1)
        # What images have in common, the fall of their noise, is divided out of each by itself.
        size /= np.maximum(size.mean(axis=1, keepdims=True), 1e-30)
        size /= np.maximum(size @ smooth @ smooth.T, 0.05)
        size -= size.mean(axis=1, keepdims=True)
        size /= np.maximum(size.std(axis=1, keepdims=True) * STEP, 1e-30)
        cross = np.hstack([images[:, box // 2], images[:, :, box // 2]]).view(np.uint32)
        return cls(np.rint(size.clip(-127, 127)).astype(np.int8), cross @ _odd_factors(2 * box))


def speckle_size(box: int) -> int:
    return len(_patch(box)[2])


@lru_cache(maxsize=4)
def _odd_factors(count: int) -> Array:
    return 2 * np.random.default_rng(0).integers(2**63, size=count, dtype=np.uint64) + 1


@lru_cache(maxsize=4)
def _patch(box: int) -> tuple[Array, Array, Array]:
    """The windowed waves along y and along x, and (p, 6) orthonormal quadratics on the patch."""
    width = min(PATCH, box // 2 - 1)
    kx = np.arange(width) + min(box // 2 - width, 16)
    ky, x = np.arange(-width, width), (np.arange(box) + 0.5) / box
    window = _window(box)
    along_y, along_x = (np.exp(-2j * np.pi * np.outer(k, x)) * window for k in (ky, kx))
    along_x -= along_x.sum(axis=1, keepdims=True) * window / window.sum()  # blind to the grey level
    v, u = (k.ravel() / box for k in np.meshgrid(ky, kx, indexing="ij"))
    smooth = np.linalg.qr(np.column_stack([u**0, u, v, u * u, u * v, v * v]))[0]
    return along_y.astype("c8"), along_x.T.astype("c8", order="C"), smooth.astype(np.float32)


def _window(box: int) -> Array:
    """(box,) 1, fading over the outer tenth at each end."""
    x = (np.arange(box) + 0.5) / box
    return np.sin(np.pi / 2 * np.minimum(10 * np.minimum(x, 1 - x), 1)).astype(np.float32) ** 2


def first_copies(signatures: Signatures) -> Array:
    """(n,): for each image, the first that is identical to it."""
    _, first, which = np.unique(signatures.digest, return_index=True, return_inverse=True)
    first = first[which]
    # Sparse images can agree in the digest's pixels alone.
    for rows in row_blocks(*signatures.speckle.shape):
        gap = signatures.speckle[rows].astype(np.int16) - signatures.speckle[first[rows]]
        differ = np.flatnonzero(np.abs(gap).max(axis=1) > 1) + rows.start
        first[differ] = differ
    return first


def candidates(speckle: Array, rows: Array, keys: list[Array], runtime: Runtime) -> Array:
    """(k, 2) pairs of these rows that may share their noise, the lower first.

    keys : (n,) each, values that picks from one micrograph are likely to have in common.
    """
    orders, reach = [rows], len(rows)
    if len(rows) > ALL_PAIRS:
        # An image that is only rounded or scaled anew has nearly the same sum of any of its values.
        keys, reach = [*keys, speckle[:, ::2].sum(axis=1, dtype=np.int32)], 2 * BLOCK
        others = (rows[np.argsort(key[rows], kind="stable")] for key in keys)
        orders += [order for order in others if not np.array_equal(order, rows)]

    def tasks() -> Iterator[tuple[Array, Array]]:
        for order in orders:
            for start in range(0, len(order), BLOCK):
                yield order[start : start + BLOCK], order[start : start + reach]

    pairs = np.concatenate([np.empty((0, 2), int), *runtime.local_map(_alike, tasks(), speckle)])
    return np.unique(np.sort(pairs, axis=1), axis=0)


def _alike(speckle: Array, task: tuple[Array, Array]) -> Array:
    """The candidates between some rows and others, which start with the same."""
    rows, others = task
    own, width = speckle[others], speckle.shape[1]
    signs = np.zeros((len(others), 8 * WORDS), np.uint8)
    signs[:, : -(-width // 8)] = np.packbits(own > 0, axis=1)
    # The window ties each frequency to the next, which leaves fewer that are independent.
    error = np.sqrt(1.25 * width)
    best = np.full((len(rows), 2), ERRORS * error / STEP**2, np.int32)
    which, unlike = np.full_like(best, -1), int((width - ERRORS / 2 * error) / 2)
    most_alike(own, signs.view(np.uint64), unlike, best, which)
    row, column = np.nonzero(which >= 0)
    return np.column_stack([rows[row], others[which[row, column]]])


def offsets(images: ImageSource, pairs: Array, runtime: Runtime) -> Array:
    """(k, 2): how far the content of each pair's first image is moved in its second, as a share
    of the box; NaN if they do not share their noise."""
    tasks = (images.take(pairs[part].ravel()) for part in row_blocks(len(pairs), images.box**2))
    return np.concatenate([np.empty((0, 2)), *runtime.map(_offsets, tasks, None)])


def _offsets(_: None, source: ImageSource) -> Array:
    from scipy import fft  # slow to load, and most stacks have no candidate

    box = source.box if source.box <= BOX + 1 else BOX
    window = np.outer(_window(box), _window(box))
    ky, kx = fft.fftfreq(box, 1 / box)[:, None], fft.rfftfreq(box, 1 / box)
    fine = np.hypot(ky, kx) / box
    fine = np.clip(8 * fine - 1, 0, 1).astype(np.float32) * (fine < 0.48)
    spectra = fft.rfft2(background.shrink(source.read(), box) * window) * fine
    first, second = spectra[::2], spectra[1::2]

    # The peak of their correlation, to a fraction of a pixel by the slope of the phase.
    cross = second * first.conj()
    peak = fft.irfft2(cross, (box, box)).reshape(len(cross), -1).argmax(axis=1)
    moves = ((np.column_stack(np.divmod(peak, box)) + box // 2) % box - box // 2) / box
    slopes = 2 * np.pi * np.array(np.broadcast_arrays(ky, kx))
    for _step in range(2):
        left = cross * np.exp(1j * np.tensordot(moves, slopes, 1))
        pull, stiffness = (
            np.einsum("nyx,ayx->na", v, s) for v, s in ((left.imag, slopes), (abs(left), slopes**2))
        )
        moves -= pull / (stiffness + 1e-30)

    ramps = np.exp(1j * np.tensordot(moves, slopes, 1))
    a, b = fft.irfft2(np.array([first, second * ramps]), (box, box))
    axis = (np.arange(box) - box // 2) / box
    y, x = (np.abs(axis + move[:, None]) < 0.45 for move in moves.T)
    shared = y[:, :, None] & x[:, None] & (background.radii(box) > OUTSKIRTS)
    a, b = (v.reshape(len(v), -1) * shared.reshape(len(v), -1) for v in (a * (window > 0.5), b))
    agree = np.vecdot(a, b) > AGREEMENT * np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
    return np.where(agree[:, None], moves, np.nan)


def originals(n: int, pairs: Array, moves: Array, reach: float) -> tuple[Array, Array]:
    """The pick that stands for each of n, and the (n, 2) move of its content in that one.

    Of the picks that `pairs` and their `moves` join, the most central stands for all within
    `reach`: it is the likeliest to be centred. Picks further off may be of another particle.
    """
    original, offset = np.arange(n), np.zeros((n, 2), np.float32)
    links: dict[int, list[tuple[int, complex]]] = {}
    for (first, second), move in zip(pairs.tolist(), (moves @ [1, 1j]).tolist(), strict=True):
        if abs(move) <= reach:
            links.setdefault(first, []).append((second, move))
            links.setdefault(second, []).append((first, -move))
    for start in sorted(links):
        places, queue = {start: 0j}, [start]
        for row in queue:
            for other, move in links.pop(row, []):
                if other not in places:
                    places[other] = places[row] + move
                    queue.append(other)
        rows, at = np.array(sorted(places)), np.array([places[row] for row in sorted(places)])
        while len(rows) > 1:
            middle = np.abs(at - at.mean()).round(3).argmin()
            gaps = at - at[middle]
            near = np.abs(gaps) <= reach
            original[rows[near]], offset[rows[near]] = rows[middle], real_view(gaps[near, None])
            rows, at = rows[~near], at[~near]
    return original, offset
