"""Chosen pairs of points at every rotation. `graph.kernel` has the same in double precision."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.kernels import pairing
from smhdenoise.kernels.jit import indices_within
from smhdenoise.kernels.lanes import LANES, padded, workspace


@dataclass(frozen=True)
class PairMatches:
    """(n,) for n pairs (a, b), where b is turned by each angle α of the grid.

    peak, angle, distance : the highest Re⟨a, b turned⟩, its α, and the squared distance there.
    likelihood : the highest log-likelihood, but for the factor that the amplitude's spread gives.
    mass : the mean of the angles' weights, of which the highest is 1.
    amplitude : its posterior mean.
    phases : (wanted m, n) the posterior mean of exp(imα).
    """

    peak: Array
    angle: Array
    distance: Array
    likelihood: Array
    mass: Array
    amplitude: Array
    phases: Array


class PairGrid:
    """K equally spaced rotations of complex64 points, whose (d,) angular frequencies m ascend.

    wanted : the m of the `phases`. With none, only the best angle is looked for.
    """

    def __init__(self, m: Array, n_angles: int, wanted: Array | range = range(0)) -> None:
        self.m, self.n_angles, self._wanted = m, n_angles, len(wanted)
        distinct = np.unique(m)
        self._ends = np.searchsorted(m, distinct, side="right")
        angles = np.arange(n_angles // 2 + 1) * (2 * np.pi / n_angles)
        self._to_angles, self._to_phases = _table(angles, distinct), _table(wanted, angles)

    def compare(
        self,
        x: Array,
        first: Array | None,
        y: Array,
        second: Array,
        *,
        mirrored: Array | bool = False,
        energy: Array | float = 0.0,
        amplitude_spread: float = 0.0,
        sharpness: float = 1.0,
    ) -> PairMatches:
        """The pairs (x[first], y[second]); None stands for all rows of x in turn.

        An angle weighs as the likelihood of a = amplitude × b + unit noise, to a power.
        mirrored : where conj(b) stands for b. energy : ‖b‖², as a sees it.
        amplitude_spread : the standard deviation of the amplitude about 1.
        sharpness : the power, which is 2/ε for the kernel of eq. (44).
        """
        assert x.shape[1] == y.shape[1] == len(self.m)
        n, size = len(second), padded(len(second))
        rows, (signs, energies) = np.zeros((2, size), np.int64), workspace(2, size)
        rows[0, :n], rows[1, :n] = np.arange(n) if first is None else first, second
        assert indices_within(rows[0], len(x)) and indices_within(rows[1], len(y))
        signs[:n], energies[:n] = 1 - 2 * mirrored, energy
        out, phases = workspace(6, size), np.empty((self._wanted, size), np.complex64)
        grid = self._ends, self._to_angles, self._to_phases, self.n_angles
        pairs = x, rows[0], y, rows[1], signs, energies
        by_m = workspace(max(len(self._ends), len(self._to_phases)), 2, LANES)
        by_angle = workspace(len(self._to_angles), 2, LANES)
        pairing.compare(*grid, *pairs, amplitude_spread**2, sharpness, out, phases, by_m, by_angle)
        peak, angle, distance, likelihood, mass, amplitude = out[:, :n]
        return PairMatches(peak, angle, distance, likelihood, mass, amplitude, phases[:, :n])


def _table(rows: Array | range, columns: Array) -> Array:
    """(rows, columns, 2) the cosines and sines of their products, with an even number of rows."""
    turns = np.outer(np.append(rows, [0] * (len(rows) % 2)), columns)
    return np.stack([np.cos(turns), np.sin(turns)], axis=2).astype(np.float32)


def turned(
    x: Array,
    m: Array,
    factors: Array,
    *,
    rows: Array | None = None,
    mirrored: Array | None = None,
    groups: tuple[Array, int] | None = None,
) -> Array:
    """(n, d): points of (d,) frequencies m ≥ 0, times their (n, max m + 1) factors for each m.

    rows : (n,) which points of x, if not each once. mirrored : (n,) which are then conjugated.
    groups : the (n,) group of each and the number of groups, if their sums are wanted.
    """
    (n, width), d = factors.shape, len(m)
    assert x.shape[1] == d and width > m[-1]
    targets, count = groups or (np.arange(n), n)
    rows = np.arange(n) if rows is None else rows
    mirrored = np.zeros(n, np.int8) if mirrored is None else mirrored
    assert indices_within(rows, len(x)) and indices_within(targets, count)
    assert len(rows) == len(targets) == len(mirrored) == n
    out = np.zeros((count, d), np.complex64)
    pairing.add_turned(m, x, rows, factors, mirrored, targets, out)
    return out
