"""Chosen pairs of points at every rotation, in compiled code. `kernel` has the plain versions."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.compiled import pairing
from smhdenoise.compiled.jit import inside
from smhdenoise.compiled.lanes import LANES, padded


@dataclass(frozen=True)
class Compared:
    """(n,) for n pairs (a, b), where b is turned by each α of the grid.

    peak, angle, distance : the highest Re⟨a, b turned⟩, its α, and the squared distance there.
    likelihood : the highest log-likelihood, but for the factor that the amplitude's spread gives.
    mass : the mean of the angles' weights, of which the highest is 1.
    amplitude : its posterior mean.
    phases : (frequencies, n) the posterior mean of exp(imα), for m = 0, 1, ...
    """

    peak: Array
    angle: Array
    distance: Array
    likelihood: Array
    mass: Array
    amplitude: Array
    phases: Array


class PairGrid:
    """K equally spaced rotations of complex64 points, whose (d,) m ascend from 0 or more.

    frequencies : how many `phases` are wanted. With none, only the best angle is looked for.
    """

    def __init__(self, m: Array, n_angles: int, frequencies: int = 0) -> None:
        self.m, self.n_angles, self.frequencies = m, n_angles, frequencies
        self.ends = np.searchsorted(m, np.arange(m.max() + 1), side="right")
        half, count = n_angles // 2 + 1, max(len(self.ends), frequencies + 1)
        turns = np.outer(np.arange(half + 1), np.arange(count)) * (2 * np.pi / n_angles)
        table = np.exp(1j * turns).astype(np.complex64)
        self._forward = real_view(table[:, : len(self.ends)])
        self._back = real_view(table[:half, : frequencies + 1].T)
        self._spare = 2 * LANES * (count + 1), 2 * LANES * (half + 1), 2 * LANES

    def compare(
        self,
        x: Array,
        first: Array | None,
        y: Array,
        second: Array,
        *,
        mirrored: Array | bool = False,
        energy: Array | float = 0.0,
        contrast: float = 0.0,
        sharpness: float = 1.0,
    ) -> Compared:
        """The pairs (x[first], y[second]); None stands for all rows of x in turn.

        An angle weighs as the likelihood of a = amplitude × b + unit noise, to a power.
        mirrored : where conj(b) stands for b. energy : ‖b‖², as a sees it.
        contrast : the standard deviation of the amplitude about 1.
        sharpness : the power, which is 2/ε for the kernel of eq. (44).
        """
        assert x.shape[1] == y.shape[1] == len(self.m)
        n, size = len(second), padded(len(second))
        rows, (signs, energies) = np.zeros((2, size), np.int64), np.zeros((2, size), np.float32)
        rows[0, :n], rows[1, :n] = np.arange(n) if first is None else first, second
        assert inside(rows[0], len(x)) and inside(rows[1], len(y))
        signs[:n], energies[:n] = 1 - 2 * mirrored, energy
        out = np.empty((6, size), np.float32)
        phases = np.empty((self.frequencies, size), np.complex64)
        grid = self.ends, len(self.ends), self._forward, self._back, self.n_angles, self.frequencies
        pairs = x, rows[0], y, rows[1], signs, size
        pairing.compare(*grid, *pairs, energies, contrast**2, sharpness, out, phases, *self._spare)
        peak, angle, distance, likelihood, mass, amplitude = out[:, :n]
        return Compared(peak, angle, distance, likelihood, mass, amplitude, phases[:, :n])


def turned(
    x: Array,
    m: Array,
    factors: Array,
    *,
    rows: Array | None = None,
    mirrored: Array | None = None,
    groups: tuple[Array, int] | None = None,
) -> Array:
    """(n, d): points of (d,) frequencies m, times their (n, frequencies) factors for each m.

    rows : (n,) which points of x, if not each once. mirrored : (n,) which are then conjugated.
    groups : the (n,) group of each and the number of groups, if their sums are wanted.
    """
    (n, width), d = factors.shape, len(m)
    assert x.shape[1] == d and width > m[-1]
    targets, count = groups or (np.arange(n), n)
    rows = np.arange(n) if rows is None else rows
    mirrored = np.zeros(n, np.int8) if mirrored is None else mirrored
    assert inside(rows, len(x)) and inside(targets, count) and len(rows) == len(targets) == n
    out = np.zeros((count, d), np.complex64)
    pairing.add_turned(m, d, x, rows, factors, width, mirrored, targets, n, out)
    return out
