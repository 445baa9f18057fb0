"""The graph that `steerable_graph` and the baselines return."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from smhdenoise import checks
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.graph.edges import multiply
from smhdenoise.graph.eigen import self_adjoint_eigenpairs, standardize, walk_vectors
from smhdenoise.graph.solvers import Solver
from smhdenoise.graph.truncate import fit_harmonics, truncate_by_polynomial
from smhdenoise.library.diffusion import DiffusionMap, diffusion_coordinates
from smhdenoise.library.regularization import smooth
from smhdenoise.library.weights import Weights

FilterMethod = Literal["eigenvectors", "polynomial"]


class Graph:
    """A graph Laplacian over n points and all their rotations. Get one from `steerable_graph`.

    It acts on functions f(i, θ) of a point and an angle, and on v(i)·exp(imθ) as an n × n matrix
    acts on v. With mirrors, f takes the conjugate value at the mirror image of a point: matrices
    are then (n, 2n), and act on v stacked over conj(v).
    """

    def __init__(self, weights: Weights) -> None:
        self._weights = weights

    def __len__(self) -> int:
        return self._weights.edges.n

    def __repr__(self) -> str:
        pairs, epsilon = len(self._weights.edges), self._weights.epsilon
        return f"<Graph of {len(self)} points and {pairs} pairs, epsilon={epsilon:g}>"

    @property
    def degrees(self) -> Array:
        """D_i = Σ_j Ŵ^(0)_ij of eq. (45), (n,) float64."""
        return np.exp(self._weights.log_degrees)

    def affinity(self, m: int) -> sparse.csr_array:
        """Ŵ^(m) of eq. (45), (n, n), after debiasing and normalisation if the graph has them."""
        return self._weights.matrix(self._frequency(m))

    def laplacian(self, m: int, *, normalized: bool = True) -> sparse.csr_array:
        """S̃_m = I − D⁻¹Ŵ^(m), eq. (22), or S_m = D − Ŵ^(m), eq. (15), if not normalized."""
        matrix = self._weights.walk(self._frequency(m)) if normalized else self.affinity(m)
        diagonal = np.ones(len(self)) if normalized else self.degrees
        return (
            sparse.diags_array(diagonal.astype(matrix.dtype), shape=matrix.shape).tocsr() - matrix
        )

    def harmonics(
        self,
        m: int,
        count: int | None = None,
        *,
        cutoff: float | None = None,
        normalized: bool = True,
        solver: Solver = "auto",
        seed: int = 0,
    ) -> tuple[Array, Array]:
        """The eigenvalues of `laplacian(m)`, smallest first, and its eigenvectors: (k,), (n, k).

        count, cutoff : at most so many, and only those with λ < cutoff. Neither means all n, or
            with mirrors all 2n, which are independent over the reals.
        solver : `dense`, `sparse` (ARPACK), `randomized` (block Lanczos), or by size.
        Each vector has unit length, and its largest entry is real and positive. With mirrors
        only the sign is free.
        """
        weights, m = self._weights, self._frequency(m)
        if count is not None:
            count = checks.whole("count", count, 1, len(self) * (1 + weights.mirrors))
        if cutoff is not None:
            cutoff = checks.positive("cutoff", cutoff)
        seed = checks.whole("seed", seed, 0)
        logs = weights.log_degrees
        if normalized:
            matrix = weights.matrix(m, -logs / 2, -logs / 2)
            values, vectors = self_adjoint_eigenpairs(matrix, count, cutoff, solver, seed)
            return values, walk_vectors(weights.walk(m), logs, values, vectors)
        # D − Ŵ = max D·(I − S), where S has norm at most 1.
        matrix = weights.matrix(m, -logs.max())
        rest = -np.expm1(logs - logs.max())
        matrix = matrix + sparse.diags_array(rest.astype(matrix.dtype), shape=matrix.shape)
        if cutoff is not None:
            cutoff = float(np.exp(min(np.log(cutoff) - logs.max(), 1)))
        values, vectors = self_adjoint_eigenpairs(matrix, count, cutoff, solver, seed)
        return values * float(np.exp(logs.max())), standardize(vectors, mirrors=weights.mirrors)

    def eigenfunctions(
        self, m: int, angles: ArrayLike, count: int, *, normalized: bool = True
    ) -> Array:
        """Φ_k(i, θ) = v_k(i)·exp(imθ), eq. (21) or (14), of the first k: (count, n, angles).

        angles : any rotations θ of the points, in radians.
        """
        turns = np.exp(1j * checks.whole("m", m) * checks.reals("angles", angles))
        _, vectors = self.harmonics(m, count, normalized=normalized)
        return vectors.T[:, :, None] * turns.astype(self._weights.x.dtype)

    def apply(self, f: ArrayLike, *, normalized: bool = True) -> Array:
        """f − D⁻¹Wf, eq. (17), or Df − Wf, eq. (11), if not normalized, in the shape of f.

        f : (n, Q), where f[i, q] is the value at point i turned by 2πq/Q. Between those angles
            f is its trigonometric interpolant, so Q need not be the graph's K.
        """
        f = checks.numbers("f", f)
        if f.ndim != 2 or len(f) != len(self) or f.size == 0:
            raise InputError(f"f must be ({len(self)} points, angles), but its shape is {f.shape}.")
        modes = np.fft.fft(f).astype(np.result_type(f, self._weights.x))
        count = f.shape[1]
        negligible = np.finfo(modes.dtype).eps * np.abs(modes).max()
        for m in sorted(range(-((count - 1) // 2), count // 2 + 1), key=abs):
            if np.abs(modes[:, m]).max() <= negligible:
                modes[:, m] = 0
                continue
            matrix = self.laplacian(m, normalized=normalized)
            # The highest mode of an even grid is a cosine: half at +m and half at −m.
            modes[:, m] = multiply(matrix.real if 2 * m == count else matrix, modes[:, m])
        result = np.fft.ifft(modes)
        return result if np.iscomplexobj(f) else result.real

    def quadratic_form(self, f: ArrayLike) -> float:
        """⟨f, Lf⟩ = ½ Σ_ij ∬ W_ij(θ, φ)·|f(i, θ) − f(j, φ)|² dθ dφ, eq. (12).

        f : (n, Q), as in `apply`.
        """
        result = self.apply(f, normalized=False)
        return float(np.vdot(np.asarray(f), result).real * 2 * np.pi / result.shape[1])

    def filter(
        self,
        cutoff: ArrayLike,
        y: ArrayLike | None = None,
        m: ArrayLike | None = None,
        *,
        method: FilterMethod = "eigenvectors",
    ) -> Array:
        """Algorithm 2: fit each column on the harmonics of its frequency with λ < cutoff.

        Eq. (33) chooses the harmonics, eq. (39) is the fit, and eq. (41) the result, (n, d).

        cutoff : λc. A list gives (cut-offs, n, d) for little more than the price of one.
        y, m : (n, d) coefficients and their frequencies. By default the graph's own.
        method : `polynomial` applies a smooth cut-off with no eigenvectors, for large n.
        """
        if method not in ("eigenvectors", "polynomial"):
            raise InputError(f"method must be eigenvectors or polynomial, not {method!r}.")
        cutoffs = checks.positives("cutoff", cutoff)
        y, groups = self._columns(y, m)
        result = np.empty((len(cutoffs), *y.shape), y.dtype)
        for frequency, columns in groups.items():
            if method == "polynomial":
                walk = self._weights.walk(frequency)
                fit = truncate_by_polynomial(walk, np.ones(len(y)), y[:, columns], cutoffs)
            else:
                values, vectors = self.harmonics(frequency, cutoff=cutoffs.max())
                mirrors = self._weights.mirrors
                fit = fit_harmonics(values, vectors, y[:, columns], cutoffs, mirrors=mirrors)
            result[:, :, columns] = fit
        return result if np.ndim(cutoff) else result[0]

    def regularize(self, strength: float, y: ArrayLike, m: ArrayLike | None = None) -> Array:
        """The x, (n, d), that minimises Σ_known D_i·|x − y|² + strength·⟨x, Lx⟩ in each column.

        y, m : (n, d) coefficients, NaN where missing, and their frequencies, by default the
            graph's own. A small strength keeps the known values and only fills the gaps.
        """
        strength = checks.positive("strength", strength)
        y, groups = self._columns(y, m, missing=True)
        for frequency, columns in groups.items():
            y[:, columns] = smooth(self._weights.walk(frequency), y[:, columns], strength)
        return y

    def diffusion_map(
        self, time: float = 1, *, count: int = 10, max_frequency: int | None = None
    ) -> DiffusionMap:
        """The steerable diffusion map after `time` steps. Time 0 is the Laplacian eigenmap.

        count : harmonics per frequency.
        max_frequency : the map uses m = 0 up to this. By default the largest |m| of the points.
        """
        weights = self._weights
        if time != 0:
            time = checks.positive("time", time)
        if max_frequency is None:
            max_frequency = int(np.abs(weights.m).max())
        last = checks.whole("max_frequency", max_frequency, 0)
        harmonics = [
            self.harmonics(m, count) for m in range(1 if weights.rotations == "none" else last + 1)
        ]
        parts = diffusion_coordinates(harmonics, weights.log_degrees, time)
        return DiffusionMap(*parts, n_angles=weights.n_angles, mirrors=weights.mirrors)

    def _frequency(self, m: int) -> int:
        """A graph that ignores rotations has one matrix for every m."""
        return checks.whole("m", m) * (self._weights.rotations != "none")

    def _columns(
        self, y: ArrayLike | None, m: ArrayLike | None, *, missing: bool = False
    ) -> tuple[Array, dict[int, Array]]:
        """A checked copy of y, and its columns grouped by the matrix that acts on them."""
        weights = self._weights
        y, m = checks.points(
            "y", weights.x if y is None else y, weights.m if m is None else m, missing=missing
        )
        if len(y) != len(self):
            raise InputError(f"y has {len(y)} rows, but the graph has {len(self)} points.")
        acting = np.array([self._frequency(frequency) for frequency in m])
        return y, {f: np.flatnonzero(acting == f) for f in sorted(set(acting.tolist()), key=abs)}
