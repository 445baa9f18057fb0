"""Image formation: projection, CTF and noise, one block of picks at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from smhdenoise.arrays import Array, blocks
from smhdenoise.imaging import ctf as transfer
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.settings.conditions import Conditions
from smhdenoise.simulation import extraction, junk, projector
from smhdenoise.simulation.canvas import Canvas
from smhdenoise.simulation.mistakes import Stated
from smhdenoise.simulation.picks import PICK_DTYPE, Kind, Stream, draw_picks
from smhdenoise.simulation.specimen import Specimen

FIELD_ANGSTROM = 320.0
PIXELS_PER_BLOCK = 2**18
#: Picks on which the signal's variance is measured.
CALIBRATION_PICKS = 256
#: Range of the amplitude of ice and edges, relative to a particle's.
JUNK_AMPLITUDE = (1.0, 2.5)
#: Range of the strength of a speck, in standard deviations of the noise.
SPECK_STRENGTH = (8.0, 20.0)
#: Bytes for each pixel of a canvas: what a projector keeps, and what a thread works in.
PROJECTOR_BYTES, THREAD_BYTES = 4, 80


class Stacks(NamedTuple):
    """Three (n, box, box) float32 arrays. Junk is in `images` alone: its truth is blank."""

    images: Array
    clean: Array
    projections: Array


class Simulator:
    """Makes any block of a stack on demand. `maps` are cubic arrays; none means phantoms."""

    def __init__(self, conditions: Conditions, maps: Sequence[Array] = ()) -> None:
        self.conditions = conditions
        self._canvas = canvas = Canvas.of(conditions)
        self._specimen = Specimen(conditions, maps, canvas)
        self.pixel_size = conditions.pixel_size or FIELD_ANGSTROM / canvas.span
        self.picks = draw_picks(conditions, self._specimen.molecules)
        #: What the STAR file says, mistakes included.
        self.stated = Stated(
            self.pixel_size,
            self.picks["ctf"].copy() if conditions.ctf else None,
            -self.picks["shift"] if conditions.origins else None,
            self.picks["angles"].copy(),
        ).with_mistake(conditions.mistake)
        self.blocks = blocks(conditions.n, PIXELS_PER_BLOCK // conditions.box**2)
        axes = fft.fftfreq(canvas.side), fft.rfftfreq(canvas.side)
        self._frequencies = np.meshgrid(*axes, indexing="ij")
        self._color = self._noise_amplitude()
        self._gain = (-1 if conditions.dark else 1) * (conditions.snr / self._variance()) ** 0.5

    def block(self, rows: slice) -> Stacks:
        """The images of one of `blocks`."""
        conditions, picks = self.conditions, self.picks[rows]
        if conditions.repeats or self._canvas.side > conditions.box:
            stacks = Stacks(*map(np.concatenate, zip(*map(self._patch, picks), strict=True)))
        else:
            rng = np.random.default_rng([conditions.seed, Stream.BLOCK, rows.start])
            stacks = self._record(picks, rng)
        if conditions.ramps:
            stacks.images[:] += extraction.ramps(picks, conditions.box)
        if conditions.mask:
            stacks.images[:] *= extraction.mask(conditions.mask, conditions.box)
        if conditions.gray_scales > 1:
            stacks = Stacks(*(extraction.unnormalized(stack, picks) for stack in stacks))
        return stacks

    def _patch(self, pick: np.void) -> Stacks:
        """One pick, from its original's record and noise alone: it is the same in any block."""
        rng = np.random.default_rng([self.conditions.seed, Stream.PATCH, pick["original"]])
        stacks = self._record(self.picks[[pick["original"]]], rng, tuple(pick["offset"].tolist()))
        return Stacks(*(stack.copy() for stack in stacks))  # a view would keep its canvas

    def _record(
        self, picks: Array, rng: np.random.Generator, offset: tuple[int, int] = (0, 0)
    ) -> Stacks:
        """What the microscope records, in boxes that lie `offset` pixels (y, x) off centre."""
        conditions, canvas = self.conditions, self._canvas
        held = picks["kind"] == Kind.PARTICLE
        gains = self._gain * picks["contrast"]
        projections = self._specimen.particles(picks) * (gains * held)[:, None, None]
        noise = rng.standard_normal((len(picks), canvas.side, canvas.side), np.float32)
        ctf = self._ctf(picks)
        frequency = np.hypot(*self._frequencies).astype(np.float32)
        ice = np.sqrt(
            1 + picks["thickness"][:, None, None] * 2 * np.exp(-((frequency / 0.15) ** 2))
        )
        rest = fft.rfft2(noise) * self._color * ice + self._junk(picks["kind"], ctf, rng)
        of_molecules = np.isin(picks["kind"], (Kind.AGGREGATE, Kind.FRAGMENT))
        for row in np.flatnonzero(of_molecules | (conditions.neighbors > 0)):
            rest[row] += self._specimen.others(picks[row]) * gains[row] * ctf[row]
        if conditions.damping < 1:
            last = picks["group"][:, None, None] == conditions.optics_groups - 1
            camera = np.where(last, np.float32(conditions.damping) ** (2 * frequency) ** 2, 1)
            projections, rest = projections * camera, rest * camera
        clean = projections * ctf
        if conditions.correction != "none":
            correction = ctf if conditions.correction == "premultiplied" else np.sign(ctf)
            clean, rest = clean * correction, rest * correction
        images = canvas.cut(clean, canvas.box, offset)
        return Stacks(
            images + canvas.cut(rest, canvas.box, offset),
            images,
            canvas.cut(projections, canvas.box, offset) if conditions.ctf else images,
        )

    def _variance(self) -> float:
        """Of the clean images at unit gain, inside the disc of the map's box."""
        box, fill = self.conditions.box, self.conditions.fill
        sample = self.picks[self.picks["original"][:: max(len(self.picks) // CALIBRATION_PICKS, 1)]]
        sample["shift"] *= fill  # as far off the disc's centre as if the map filled the box
        offsets = np.arange(box) - box // 2
        disc = np.hypot(offsets[:, None], offsets) <= fill * (box // 2)
        moments = np.zeros(2)
        for rows in blocks(len(sample), PIXELS_PER_BLOCK // self._canvas.side**2):
            spectra = self._specimen.particles(sample[rows]) * self._ctf(sample[rows])
            pixels = self._canvas.cut(spectra, box)[:, disc].astype(float)
            moments += pixels.mean(axis=1).sum(), (pixels**2).mean(axis=1).sum()
        mean, square = moments / len(sample)
        return float(square - mean**2)

    def _ctf(self, picks: Array) -> Array:
        if not self.conditions.ctf:
            return np.ones((len(picks), 1, 1), np.float32)
        sy, sx = (axis / self.pixel_size for axis in self._frequencies)
        return transfer.evaluate(picks["ctf"], sy.ravel(), sx.ravel()).reshape(-1, *sy.shape)

    def _noise_amplitude(self) -> Array:
        """The filter that colours white noise and keeps its variance."""
        if not self.conditions.colored:
            return np.ones((), np.float32)
        axis = fft.fftfreq(self._canvas.side)
        power = 1 + 5 * np.exp(-np.hypot(axis[:, None], axis) / 0.1)
        return np.sqrt(power / power.mean())[:, : len(axis) // 2 + 1].astype(np.float32)

    def _junk(self, kinds: Array, ctf: Array, rng: np.random.Generator) -> Array:
        """The spectra of the ice, the edges and the specks, as recorded."""
        spectra = np.zeros((len(kinds), *self._frequencies[0].shape), np.complex64)
        for kind, draw in ((Kind.ICE, junk.ice), (Kind.EDGE, junk.edge)):
            for row in np.flatnonzero(kinds == kind):
                spectrum = fft.rfft2(draw(self._canvas, rng)) * ctf[row]
                amplitude = rng.uniform(*JUNK_AMPLITUDE) * self.conditions.snr**0.5
                spread = self._canvas.cut(spectrum, round(self._canvas.span)).std()
                spectra[row] = spectrum * amplitude / spread
        for row in np.arange(len(kinds) if self.conditions.specks else 0):
            for grain in junk.specks(self._canvas, self.conditions.specks, rng):
                spectrum = fft.rfft2(grain) * ctf[row]
                size = np.linalg.norm(fft.irfft2(spectrum / self._color, grain.shape))
                spectra[row] += spectrum * rng.uniform(*SPECK_STRENGTH) / size
        return -spectra if self.conditions.dark else spectra


@dataclass(frozen=True, eq=False)
class Simulation:
    """A whole simulated stack in memory.

    images : (n, box, box) float32, the noisy input.
    clean : the picked particle alone, or blank for junk, at the image's grey level and scale.
    projections : the same without the CTF.
    ctf : (n,) records of `CTF_DTYPE`, or None.
    shifts : (n, 2) in pixels, ordered (y, x): where each particle lies, from the centre.
    origins : minus the shifts, if the conditions record them.
    angles : (n, 3) RELION's rot, tilt and psi, in degrees.
    kinds : (n,) values of `Kind`.
    molecules : (n,) the index of each pick's map.
    states : (n,) 1, or 2 for the second state.
    halves : (n,) 1 or 2, or None.
    originals : (n,) the row that each row repeats, or its own.
    helical : the picks are segments of filaments.
    optics_groups, micrographs : (n,) labels; None if there is only one.

    With a `mistake`, the pixel size, the CTFs, the origins and the angles are the stated ones.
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
    originals: Array | None = None
    helical: bool = False
    optics_groups: Array | None = None
    micrographs: Array | None = None

    def particles(self) -> Particles:
        """What a denoiser is given."""
        images = ArrayImages(self.images)
        return Particles(
            images,
            self.pixel_size,
            self.ctf,
            self.origins,
            self.halves,
            helical=self.helical,
            optics_groups=self.optics_groups,
            micrographs=self.micrographs,
        )


def simulate(maps: Sequence[Array] = (), **conditions: Any) -> Simulation:
    """A stack in memory, as in `simulate(n=500, box=32, ctf=True)`. `Conditions` has the names."""
    chosen = Conditions(**conditions)
    simulator = Simulator(chosen, maps)
    stacks = [np.empty((chosen.n, chosen.box, chosen.box), np.float32) for _ in Stacks._fields]
    for rows in simulator.blocks:
        for stack, part in zip(stacks, simulator.block(rows), strict=True):
            stack[rows] = part
    picks, stated = simulator.picks, simulator.stated
    return Simulation(
        images=stacks[0],
        clean=stacks[1],
        projections=stacks[2],
        pixel_size=stated.pixel_size,
        ctf=stated.ctf,
        shifts=picks["shift"].copy(),
        origins=stated.origins,
        angles=stated.angles,
        kinds=picks["kind"].copy(),
        molecules=picks["molecule"].copy(),
        states=picks["state"].copy(),
        halves=picks["half"].copy() if chosen.halves else None,
        originals=picks["original"].copy(),
        helical=chosen.filament,
        optics_groups=picks["group"].astype(np.int32) if chosen.optics_groups > 1 else None,
        micrographs=picks["micrograph"].copy() if chosen.micrographs > 1 else None,
    )


def memory_needed(conditions: Conditions, sizes: Sequence[int], threads: int = 1) -> int:
    """The bytes that a `Simulator` takes at its peak, for maps with sides of `sizes`."""
    canvas = Canvas.of(conditions)
    maps = sum(projector.memory_needed(size, math.ceil(canvas.span)) for size in sizes)
    forms = 1 + bool(conditions.second_state) + bool(conditions.fragments)
    needed = 0 if conditions.filament else forms * maps
    if canvas.side > canvas.span:  # the maps no longer dwarf the images
        needed += PROJECTOR_BYTES * forms * len(sizes) * canvas.side**2
        needed += THREAD_BYTES * threads * max(canvas.side**2, PIXELS_PER_BLOCK)
    return needed + 3 * PICK_DTYPE.itemsize * conditions.n
