"""Image formation: projection, CTF and noise, one block of picks at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError
from smhdenoise.imaging import ctf as transfer
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.settings.conditions import Conditions
from smhdenoise.simulation import junk, projector
from smhdenoise.simulation.molecule import phantom
from smhdenoise.simulation.picks import PICK_DTYPE, Kind, draw_picks
from smhdenoise.simulation.projector import Projector
from smhdenoise.simulation.states import second_state

FIELD_ANGSTROM = 320.0
#: The phantom has no detail that a finer grid would show.
PHANTOM_SIZE = 96
PIXELS_PER_BLOCK = 2**18
#: Picks on which the signal's variance is measured.
CALIBRATION_PICKS = 256
#: Range of the amplitude of ice and edges, relative to a particle's.
JUNK_AMPLITUDE = (1.0, 2.5)


class Stacks(NamedTuple):
    """Three (n, box, box) float32 arrays. Junk is in `images` alone: its truth is blank."""

    images: Array
    clean: Array
    projections: Array


class Simulator:
    """Makes any block of a stack on demand. `maps` are cubic arrays; none means phantoms."""

    def __init__(self, conditions: Conditions, maps: Sequence[Array] = ()) -> None:
        self.conditions = conditions
        box = conditions.box
        if len(maps) == 0:
            seeds = [conditions.seed + 2**32 * k for k in range(conditions.molecules)]
            maps = [phantom(min(box, PHANTOM_SIZE), seed) for seed in seeds]
        self.pixel_size = conditions.pixel_size or FIELD_ANGSTROM / box
        self.picks = draw_picks(conditions, len(maps))
        self.blocks = blocks(conditions.n, PIXELS_PER_BLOCK // box**2)
        self._projectors = [_states(_unit_energy(volume), conditions) for volume in maps]
        self._frequencies = np.meshgrid(fft.fftfreq(box), fft.rfftfreq(box), indexing="ij")
        offsets = np.arange(box) - box // 2
        self._disc = np.hypot(offsets[:, None], offsets) <= box // 2
        self._gain = (-1 if conditions.dark else 1) * (conditions.snr / self._variance()) ** 0.5

    def block(self, rows: slice) -> Stacks:
        """The images of one of `blocks`."""
        conditions, picks = self.conditions, self.picks[rows]
        rng = np.random.default_rng([conditions.seed, 2, rows.start])
        held = picks["kind"] == Kind.PARTICLE
        projections = self._spectra(picks) * (self._gain * picks["contrast"] * held)[:, None, None]
        noise = rng.standard_normal((len(picks), conditions.box, conditions.box), np.float32)
        ctf = self._ctf(picks)
        rest = fft.rfft2(noise) * self._noise_amplitude() + self._junk(picks["kind"], ctf, rng)
        clean = projections * ctf
        if conditions.correction != "none":
            correction = ctf if conditions.correction == "premultiplied" else np.sign(ctf)
            clean, rest = clean * correction, rest * correction
        images = self._images(clean)
        return Stacks(
            images + self._images(rest),
            images,
            self._images(projections) if conditions.ctf else images,
        )

    def _variance(self) -> float:
        """Of the clean images at unit gain, inside the disc."""
        sample = self.picks[:: max(len(self.picks) // CALIBRATION_PICKS, 1)]
        moments = np.zeros(2)
        for rows in blocks(len(sample), self.blocks[0].stop):
            images = self._images(self._spectra(sample[rows]) * self._ctf(sample[rows]))
            pixels = images[:, self._disc].astype(float)
            moments += pixels.mean(axis=1).sum(), (pixels**2).mean(axis=1).sum()
        mean, square = moments / len(sample)
        return float(square - mean**2)

    def _spectra(self, picks: Array) -> Array:
        spectra = np.empty((len(picks), *self._frequencies[0].shape), np.complex64)
        for molecule, states in enumerate(self._projectors):
            for state, source in enumerate(states, 1):
                own = (picks["molecule"] == molecule) & (picks["state"] == state)
                spectra[own] = source.spectra(picks["angles"][own], picks["shift"][own])
        return spectra

    def _ctf(self, picks: Array) -> Array:
        if not self.conditions.ctf:
            return np.ones((len(picks), 1, 1), np.float32)
        sy, sx = (axis / self.pixel_size for axis in self._frequencies)
        return transfer.evaluate(picks["ctf"], sy.ravel(), sx.ravel()).reshape(-1, *sy.shape)

    def _noise_amplitude(self) -> Array:
        """The filter that colours white noise and keeps its variance."""
        if not self.conditions.colored:
            return np.ones((), np.float32)
        axis = fft.fftfreq(self.conditions.box)
        power = 1 + 5 * np.exp(-np.hypot(axis[:, None], axis) / 0.1)
        return np.sqrt(power / power.mean())[:, : len(axis) // 2 + 1].astype(np.float32)

    def _junk(self, kinds: Array, ctf: Array, rng: np.random.Generator) -> Array:
        """The spectra of the ice and the edges, as recorded."""
        spectra = np.zeros((len(kinds), *self._frequencies[0].shape), np.complex64)
        for kind, draw in ((Kind.ICE, junk.ice), (Kind.EDGE, junk.edge)):
            for row in np.flatnonzero(kinds == kind):
                spectrum = fft.rfft2(draw(self.conditions.box, rng)) * ctf[row]
                amplitude = rng.uniform(*JUNK_AMPLITUDE) * self.conditions.snr**0.5
                spectra[row] = spectrum * amplitude / self._images(spectrum).std()
        return -spectra if self.conditions.dark else spectra

    def _images(self, spectra: Array) -> Array:
        return fft.irfft2(spectra, (self.conditions.box,) * 2)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A whole simulated stack in memory.

    images : (n, box, box) float32, the noisy input.
    clean : the same without noise, and blank where a pick holds no particle.
    projections : the same without the CTF.
    ctf : (n,) records of `CTF_DTYPE`, or None.
    shifts : (n, 2) in pixels, ordered (y, x): where each particle lies, from the centre.
    origins : minus the shifts, if the conditions record them.
    angles : (n, 3) RELION's rot, tilt and psi, in degrees.
    kinds : (n,) values of `Kind`.
    molecules : (n,) the index of each pick's map.
    states : (n,) 1, or 2 for the second state.
    halves : (n,) 1 or 2, or None.
    """

    images: Array
    clean: Array
    projections: Array
    pixel_size: float
    ctf: Array | None
    shifts: Array
    origins: Array | None
    angles: Array
    kinds: Array
    molecules: Array
    states: Array
    halves: Array | None

    def particles(self) -> Particles:
        """What a denoiser is given."""
        return Particles(
            ArrayImages(self.images), self.pixel_size, self.ctf, self.origins, self.halves
        )


def simulate(maps: Sequence[Array] = (), **conditions: Any) -> Simulation:
    """A stack in memory, as in `simulate(n=500, box=32, ctf=True)`. `Conditions` has the names."""
    chosen = Conditions(**conditions)
    simulator = Simulator(chosen, maps)
    stacks = [np.empty((chosen.n, chosen.box, chosen.box), np.float32) for _ in Stacks._fields]
    for rows in simulator.blocks:
        for stack, part in zip(stacks, simulator.block(rows), strict=True):
            stack[rows] = part
    picks = simulator.picks
    return Simulation(
        images=stacks[0],
        clean=stacks[1],
        projections=stacks[2],
        pixel_size=simulator.pixel_size,
        ctf=picks["ctf"].copy() if chosen.ctf else None,
        shifts=picks["shift"].copy(),
        origins=-picks["shift"] if chosen.origins else None,
        angles=picks["angles"].copy(),
        kinds=picks["kind"].copy(),
        molecules=picks["molecule"].copy(),
        states=picks["state"].copy(),
        halves=picks["half"].copy() if chosen.halves else None,
    )


def memory_needed(conditions: Conditions, sizes: Sequence[int]) -> int:
    """The bytes that a `Simulator` takes at its peak, for maps with sides of `sizes`."""
    maps = sum(projector.memory_needed(size, conditions.box) for size in sizes)
    states = 2 if conditions.second_state else 1
    return states * maps + 3 * PICK_DTYPE.itemsize * conditions.n


def _states(volume: Array, conditions: Conditions) -> list[Projector]:
    """A projector for each state of one molecule."""
    maps = [projector.shrink(volume, conditions.box)]
    if conditions.second_state:
        maps.append(second_state(maps[0], conditions.state_change))
    return [Projector(one, conditions.box) for one in maps]


def _unit_energy(volume: Array) -> Array:
    """The map on a scale that depends on neither its units nor its sampling."""
    volume = np.asarray(volume)
    if volume.ndim != 3 or len(set(volume.shape)) != 1 or len(volume) < 4:
        raise InputError(f"A map must be a cube of at least 4 voxels, not of shape {volume.shape}.")
    spread = volume.std(dtype=np.float64)
    if not np.isfinite(spread) or spread == 0:
        raise InputError("A map is constant or holds NaN or Inf. Give a map of a particle.")
    return (volume / spread / len(volume) ** 3).astype(np.float32)
