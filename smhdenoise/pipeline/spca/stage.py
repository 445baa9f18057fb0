"""The first stage: noise, CTF, centring, expansion and steerable PCA."""

from typing import Any

import h5py
import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spca import Components, Scatter, principal_components
from smhdenoise.basis.spectral import mix
from smhdenoise.landmarks import schedule
from smhdenoise.landmarks.align import probability
from smhdenoise.landmarks.ensemble import Ensemble
from smhdenoise.landmarks.fit import FOLDS
from smhdenoise.landmarks.judging import junk_landmarks
from smhdenoise.landmarks.model import Picks
from smhdenoise.particles import Particles
from smhdenoise.pipeline import budget
from smhdenoise.pipeline.spca import preview
from smhdenoise.pipeline.spca import summary as findings
from smhdenoise.pipeline.spca.expansion import Expander, expand_block, probe_block, read_block
from smhdenoise.pipeline.spca.plan import make_plan
from smhdenoise.pipeline.store import Coefficients, SteerablePCA, put
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings

#: Images that are expanded a second time with more noise, from among the first PROBE_RANGE.
PROBES, PROBE_RANGE = 2000, 50_000
#: That noise, as a share of the deviation of the images' own.
PROBE_STRENGTH = 0.25

#: An array that may lie on disk, and is read and written by slices of rows.
Rows = Any


def spca(
    particles: Particles, out: h5py.Group, settings: Settings, runtime: Runtime
) -> dict[str, Any]:
    """Write the coefficients of the particles, with all else that later stages need."""
    n = len(particles.images)
    group = put(
        out.create_group("particles"),
        metadata=np.frombuffer(particles.metadata, np.uint8),
        ctf=particles.ctf,
    )
    group.attrs.update(n=n, box=particles.images.box, pixel_size=particles.pixel_size or 0.0)
    if particles.halves is not None and not settings.halves and np.ptp(particles.halves):
        runtime.warn(
            "The input has half-sets, and they are pooled: an FSC between the denoised halves "
            "would be inflated. Add --halves to keep them apart."
        )
    summaries = []
    for number, rows in budget.sets(particles, settings).items():
        one = _Set(
            particles, rows, settings, np.random.default_rng([settings.seed, number]), runtime
        )
        summaries.append(one.write(out.create_group(f"sets/{number}")))
    preview.write(particles, out, np.random.default_rng(settings.seed))
    return findings.of_spca(out, summaries, runtime)


class _Set:
    """Images that share every estimate: all of them, or one half-set."""

    def __init__(
        self,
        particles: Particles,
        rows: Array,
        settings: Settings,
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> None:
        self.particles, self.rows, self.settings = particles, rows, settings
        self.rng, self.runtime = rng, runtime
        self.plan = make_plan(particles, rows, settings, rng, runtime)
        budget.check_set(len(rows), self.plan, settings, runtime)
        self.blocks = blocks(len(rows), budget.block_rows(len(self.plan.basis.band)))
        self.origins = np.zeros((len(rows), 2), np.float32)
        if particles.origins is not None:
            self.origins[:] = particles.origins[rows] / particles.images.box
        self.faults = np.empty(len(rows), np.uint8)
        self.folds = np.arange(len(rows)) % FOLDS

    def write(self, out: h5py.Group) -> dict[str, Any]:
        n, basis = len(self.rows), self.plan.basis
        widths = {
            "spectra": len(basis.band),
            "coefficients": len(basis.m),
            "landmark": len(basis.m),
        }
        with self.runtime.scratch_arrays(8 * n * sum(widths.values())) as empty:
            scratch = {name: empty((n, width), np.complex64) for name, width in widths.items()}
            landmarks = self._fit_landmarks(*self._read(scratch["spectra"], out))
            expander = Expander(self.plan, landmarks)
            scatter, shifts = self._expand(expander, scratch, out)
            projection = self._fit_model(scatter, out)
            for name in ["coefficients", "landmark"][: 1 + bool(landmarks)]:
                self._project(scratch[name], projection, out, name)
            self._probe(expander, scratch["spectra"], shifts, projection, out.create_group("probe"))
        out.attrs["noise_variance"] = self.plan.variance
        if landmarks:
            put(out, views=self._pad(landmarks.whole.spectra))
        return findings.of_set(out, self.plan, landmarks, self.particles)

    def _ctf(self, rows: Array | slice) -> Array | None:
        return None if self.particles.ctf is None else self.particles.ctf[self.rows[rows]]

    def _pad(self, spectra: Array) -> Array:
        return np.pad(spectra, ((0, 0), (0, len(self.plan.basis.band) - spectra.shape[1])))

    def _read(self, spectra: Rows, out: h5py.Group) -> tuple[Array, Array]:
        """The only pass over all pixels. Returns a random sample's rows, and its spectra."""
        n, images = len(self.rows), self.particles.images
        sample = self.rng.permutation(n)[: 0 if self.settings.landmarks == 0 else schedule.SAMPLE]
        place = np.full(n, -1)
        place[sample] = np.arange(len(sample))
        kept = np.empty((len(sample), len(self.plan.landmark_basis.band)), np.complex64)
        levels = np.empty(n, np.float32)
        tasks = ((images.take(self.rows[r]), self._ctf(r), self.origins[r]) for r in self.blocks)
        results = self.runtime.map(read_block, tasks, self.plan, "Reading", len(self.blocks))
        for rows, (block, faults, level) in zip(self.blocks, results, strict=True):
            spectra[rows], self.faults[rows], levels[rows] = block, faults, level
            chosen = place[rows] >= 0
            kept[place[rows][chosen]] = block[chosen, : kept.shape[1]]
        budget.check_count(int((self.faults == 0).sum()), "sound images")
        put(out, rows=self.rows, fault=self.faults, level=levels)
        sound = self.faults[sample] == 0
        return (sample, kept) if sound.all() else (sample[sound], kept[sound])

    def _fit_landmarks(self, sample: Array, spectra: Array) -> Ensemble | None:
        if len(sample) < budget.FEWEST_IMAGES:
            return None
        self.folds[sample] = np.arange(len(sample)) % FOLDS
        power = None
        if self.particles.ctf is not None:
            power = np.empty(spectra.shape, np.float32)
            for rows in blocks(len(sample), 1024):
                gains = self.plan.transfer.gains(self.particles.ctf[self.rows[sample[rows]]])
                power[rows] = gains[:, : spectra.shape[1]] ** 2
        picks = Picks(spectra, power, np.zeros((len(sample), 1, 2), np.float32))
        count, max_shift = self.settings.landmarks, self.settings.max_shift
        basis = self.plan.landmark_basis
        return schedule.fit_landmarks(basis, picks, count, max_shift, self.rng, self.runtime)

    def _expand(
        self, expander: Expander, scratch: dict[str, Rows], out: h5py.Group
    ) -> tuple[Scatter, Array]:
        """Returns the covariance, and the shifts that the landmarks found."""
        spectra, coefficients, landmark = (
            scratch[k] for k in ("spectra", "coefficients", "landmark")
        )
        tasks = ((spectra[r], self._ctf(r), self.folds[r], self.faults[r]) for r in self.blocks)
        results = self.runtime.map(expand_block, tasks, expander, "Expanding", len(self.blocks))
        total, poses = None, []
        for rows, (block, scatter) in zip(self.blocks, results, strict=True):
            coefficients[rows] = block.coefficients
            if block.landmark is not None:
                landmark[rows] = block.landmark
            total = scatter if total is None else total + scatter
            found = block.assignment
            poses.append((found.shifts, found.odds, found.template, found.angle))
        shifts, odds, template, angle = (
            np.concatenate(parts) for parts in zip(*poses, strict=True)
        )
        put(out, presence=probability(odds))
        if expander.landmarks:
            junk = np.tile(junk_landmarks(expander.landmarks.whole), 2)[template]
            odds[junk] = -np.abs(odds[junk])
        put(out, shift=shifts - self.origins, odds=odds, view=template, angle=angle)
        assert total is not None
        return total, shifts

    def _fit_model(self, scatter: Scatter, out: h5py.Group) -> "_Projection":
        basis = self.plan.basis
        components = principal_components(scatter, basis.m)
        components = components.take(budget.kept_components(components))
        SteerablePCA(
            self.plan.transfer,
            basis.mixed(components.m, components.mixture),
            basis.synthesize(components.mean[None])[0],
            components.variance,
            components.signal,
            components.significant,
        ).write(out)
        return _Projection(components)

    def _project(self, data: Rows, projection: "_Projection", out: h5py.Group, name: str) -> None:
        target = Coefficients.create(out, name, len(data), projection.m)
        parts = blocks(len(data), 2**20 // data.shape[1])
        results = self.runtime.local_map(_Projection.__call__, (data[r] for r in parts), projection)
        for rows, x in zip(parts, results, strict=True):
            target.write(rows, x)

    def _probe(
        self,
        expander: Expander,
        spectra: Rows,
        shifts: Array,
        projection: "_Projection",
        out: h5py.Group,
    ) -> None:
        count = min(len(self.rows), PROBE_RANGE)
        step = -(-count // PROBES)
        rows = np.arange(0, count, step)
        parts = blocks(len(rows), self.blocks[0].stop)
        strides = [slice(part.start * step, min(part.stop * step, count), step) for part in parts]
        tasks = (
            (spectra[r], self._ctf(r), self.folds[r], shifts[r], int(self.rng.integers(2**63)))
            for r in strides
        )
        names = ["coefficients", "noise_before", "noise_after"] + ["landmark"] * bool(
            expander.landmarks
        )
        targets = [Coefficients.create(out, name, len(rows), projection.m) for name in names]
        results = self.runtime.map(probe_block, tasks, (expander, PROBE_STRENGTH))
        for part, (block, before, after) in zip(parts, results, strict=True):
            targets[0].write(part, projection(block.coefficients))
            targets[1].write(part, mix(before, projection.mixture))
            targets[2].write(part, mix(after, projection.mixture))
            if block.landmark is not None:
                targets[3].write(part, projection(block.landmark))
        put(out, rows=rows).attrs["strength"] = PROBE_STRENGTH


class _Projection:
    """From the plan's basis to the principal components, less the mean."""

    def __init__(self, components: Components) -> None:
        self.m, self.mixture = components.m, components.mixture
        self._mean = components.mixture @ components.mean

    def __call__(self, x: Array) -> Array:
        return mix(x, self.mixture) - self._mean
