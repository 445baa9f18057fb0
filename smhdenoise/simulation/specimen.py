"""What lies in the ice, in projection: the picked particle, and other molecules near it."""

import math
from collections.abc import Sequence

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.settings.conditions import Conditions
from smhdenoise.simulation import body, crowd
from smhdenoise.simulation.canvas import Canvas
from smhdenoise.simulation.filament import Filament
from smhdenoise.simulation.picks import Kind, Stream, uniform_views
from smhdenoise.simulation.projector import Projector, shrink
from smhdenoise.simulation.shapes import states_of
from smhdenoise.simulation.states import second_state

#: The phantom has no detail that a finer grid would show.
PHANTOM_SIZE = 96


class Specimen:
    """Gives `rfft2` of projections on the canvas, as complex64 and at unit gain."""

    def __init__(self, conditions: Conditions, maps: Sequence[Array], canvas: Canvas) -> None:
        self._conditions, self._canvas = conditions, canvas
        self._shape = (canvas.side, canvas.side // 2 + 1)
        self._states: list[Sequence[Projector | Filament]] = []
        self._fragments: list[Projector] = []
        self._radii: list[float] = []
        if conditions.filament:
            if len(maps):
                raise InputError("filament makes its own helix. Leave out --map or --filament.")
            self._states.append([Filament(canvas)])
        elif len(maps) == 0:
            size = min(math.ceil(canvas.span), PHANTOM_SIZE)
            for k in range(conditions.molecules):
                self._add(states_of(conditions.shape, size, conditions.seed + 2**32 * k))
        elif conditions.shape != "globular":
            raise InputError("shape makes its own phantom. Leave out --map or --shape.")
        for volume in maps:
            self._add([volume])
        self.molecules = len(self._states)

    def particles(self, picks: Array) -> Array:
        """(n, side, side // 2 + 1): the particle of each pick, whatever its kind."""
        spectra = np.empty((len(picks), *self._shape), np.complex64)
        for molecule, states in enumerate(self._states):
            for state, source in enumerate(states, 1):
                own = (picks["molecule"] == molecule) & (picks["state"] == state)
                if own.any():
                    spectra[own] = source.spectra(picks["angles"][own], picks["shift"][own])
        return spectra

    def others(self, pick: np.void) -> Array:
        """(side, side // 2 + 1): one pick's neighbours, and its aggregate or fragment."""
        rng = np.random.default_rng([self._conditions.seed, Stream.CROWD, pick["original"]])
        own, count = pick["molecule"], self._conditions.neighbors
        placed: list[tuple[int, Array]] = []
        if count:
            molecules = rng.integers(self.molecules, size=count)
            for other, place in zip(molecules, crowd.ring(count, rng), strict=True):
                placed.append((other, place * (self._radii[own] + self._radii[other]) / 2))
        if pick["kind"] == Kind.AGGREGATE:
            placed += [(own, place * self._radii[own]) for place in crowd.pile(rng)]
        spectrum = np.zeros(self._shape, np.complex64)
        for molecule, place in placed:
            view, shift = uniform_views(1, rng), (pick["shift"] + place)[None]
            if self._canvas.holds(shift)[0]:
                spectrum += self._states[molecule][0].spectra(view, shift)[0]
        if pick["kind"] == Kind.FRAGMENT:
            spectrum += self._fragments[own].spectra(pick["angles"][None], pick["shift"][None])[0]
        return spectrum

    def _add(self, states: list[Array]) -> None:
        """Prepare all that the conditions need of one molecule."""
        conditions, side, span = self._conditions, self._canvas.side, self._canvas.span
        states = [shrink(_unit_energy(state), math.ceil(span)) for state in states]
        if span < side:
            states = [body.without_solvent(state) for state in states]
        volume = states[0]
        if conditions.second_state:
            states.append(second_state(volume, conditions.state_change))
        self._states.append([Projector(state, side, span) for state in states])
        if conditions.fragments:
            self._fragments.append(Projector(body.fragment(volume), side, span))
        if conditions.neighbors or conditions.aggregates:
            self._radii.append(body.radius(volume) * span)


def _unit_energy(volume: Array) -> Array:
    """The map on a scale that depends on neither its units nor its sampling."""
    volume = np.asarray(volume)
    if volume.ndim != 3 or len(set(volume.shape)) != 1 or len(volume) < 4:
        raise InputError(f"A map must be a cube of at least 4 voxels, not of shape {volume.shape}.")
    spread = volume.std(dtype=np.float64)
    if not np.isfinite(spread) or spread == 0:
        raise InputError("A map is constant or holds NaN or Inf. Give a map of a particle.")
    return (volume / spread / len(volume) ** 3).astype(np.float32)
