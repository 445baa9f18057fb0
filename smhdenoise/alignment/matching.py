"""Every image against every template, at every rotation: the workhorse of all searches."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array, real_view
from smhdenoise.kernels import scanning
from smhdenoise.kernels.lanes import LANES, LOWEST, padded, workspace


@dataclass(frozen=True)
class Matches:
    """Log-likelihoods at the best angle, for n images that are each given at s shifts.

    values, which : (n, 2t) the best of each template and mirror image, and at which of the shifts.
    by_shift : (n, s) the best at each shift.
    """

    values: Array
    which: Array
    by_shift: Array

    def best(self, count: int) -> tuple[Array, Array, Array]:
        """The likeliest templates in falling order, their shifts and their values; (n, count)."""
        template = ranked(self.values, count)
        rows = np.arange(len(template))[:, None]
        return template, self.which[rows, template].astype(int), self.values[rows, template]


class Matcher:
    """How likely each template and its mirror image make an image.

    An image is amplitude × template + unit noise. Template t + j is the mirror image of template j.

    templates : (t, d) complex. m : (d,) ascending from 0 or more.
    n_angles : is rounded to a multiple of 8. The angles start half a step from 0.
    bonus : (t,) or (2, t), added to the log-likelihood of each, or of each and its mirror image.
    """

    def __init__(
        self, templates: Array, m: Array, n_angles: int, bonus: Array | float = 0.0
    ) -> None:
        self._count, width = len(templates), padded(len(templates))
        filled = np.zeros((width, len(m)), np.complex64)
        filled[: self._count] = templates
        self._tiles = workspace(width // LANES, len(m), 2, LANES)
        self._tiles[...] = real_view(filled).reshape(-1, LANES, len(m), 2).transpose(0, 2, 3, 1)
        self._bonus = np.full((2, width), LOWEST, np.float32)
        self._bonus[:, : self._count] = bonus
        self._ends = np.searchsorted(m, np.arange(m.max() + 1), side="right")
        frequencies, eighth = np.arange(m.max() // 4 * 4 + 4), max((n_angles + 4) // 8, 1)
        turns = np.outer((np.arange(eighth) + 0.5) * np.pi / 4 / eighth, frequencies)
        self._table = real_view(np.exp(1j * turns).astype(np.complex64)).reshape(eighth, -1, 8)

    def __call__(
        self, x: Array, energies: Array, amplitude_spread: float = 0.0, priors: Array | float = 0.0
    ) -> Matches:
        """x : (n, s, d). energies : (n, t) or (t,), the squared norms as the images see them.
        amplitude_spread : its standard deviation about 1. priors : (n, s) of the shifts, in nats.
        """
        (n, n_shifts, d), count, width = x.shape, self._count, self._bonus.shape[1]
        assert d == self._ends[-1]
        all_energies, all_priors = workspace(n, width), np.empty((n, n_shifts), np.float32)
        all_energies[:, :count], all_priors[...] = energies, priors
        values, which = workspace(2, n, 2, width)
        by_shift = np.empty_like(all_priors)
        templates = self._tiles, self._ends, self._table, self._bonus
        images = x, all_priors, all_energies, amplitude_spread**2
        work = workspace(n_shifts, LANES), workspace(2, *self._table.shape[1:], LANES)
        scanning.scan(*templates, *images, values, which, by_shift, *work)
        values, which = (v[..., :count].reshape(n, 2 * count) for v in (values, which))
        return Matches(values, which, by_shift)


def ranked(values: Array, count: int) -> Array:
    """(n, count): the columns of the largest in each row of (n, t) values, in falling order.

    For a few columns this is far quicker than `arrays.largest`.
    """
    out = np.empty((len(values), min(count, values.shape[1])), np.int64)
    if out.size:
        scanning.largest(values, out, np.empty(out.shape[1], np.float32))
    return out


def with_mirrors(x: Array, mirrors: bool = True) -> Array:
    """The rows of (n, d) x followed, if wanted, by their mirror images: (2n, d)."""
    return np.concatenate([x, x.conj()]) if mirrors else x
