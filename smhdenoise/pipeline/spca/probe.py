"""The probe: some images, expanded again with a little more noise.

The later stages treat them like the originals, which shows how the result depends on the noise.
`filters.risk` makes an estimate of the error from that.
"""

import numpy as np

from smhdenoise.arrays import Array, complex_view, even_blocks
from smhdenoise.basis.spectral import mix
from smhdenoise.pipeline.spca.components import Projection
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredProbe
from smhdenoise.runtime import Runtime
from smhdenoise.volume.recorded import packed

#: The images that are probed, from among the first RANGE.
COUNT, RANGE = 2000, 50_000
#: The most images in a task.
BLOCK = 500
#: The added noise, as a share of the deviation of the images' own.
STRENGTH = 0.25


def write_probe(
    expander: Expander,
    spectra: Spectra,
    folds: Array,
    shifts: Array,
    projection: Projection,
    out: StoredProbe,
    rng: np.random.Generator,
    runtime: Runtime,
) -> None:
    """shifts : (n, 2) those that the landmarks found without the added noise."""
    count = min(len(folds), RANGE)
    step = -(-count // COUNT)
    out.rows, out.strength = np.arange(0, count, step), STRENGTH
    n, m = len(out.rows), projection.m
    parts = even_blocks(n, min(spectra.blocks[0].stop, BLOCK))
    tasks = [(part, int(rng.integers(2**63))) for part in parts]
    coefficients, noise = out.create_coefficients(n, m), out.create_noise(n, m)
    estimates = {name: out.create_estimate(name, n, m) for name in ESTIMATES if expander.landmarks}
    raw = out.create_raw_noise(n, expander.plan.wide) if expander.plan.wide else None
    moved = np.empty((n, 2), np.float32)

    def load(task: tuple[slice, int]) -> tuple[Array, Array | None, Array, Array, int]:
        part, seed = task
        rows = slice(part.start * step, min(part.stop * step, count), step)
        return spectra.values[rows], spectra.ctf_of(rows), folds[rows], shifts[rows], seed

    def keep(task: tuple[slice, int], found: tuple[Expansion, list[Array], Array]) -> None:
        part, (block, added, whole) = task[0], found
        coefficients.write(part, projection(block.coefficients))
        moved[part] = block.assignment.shifts
        if raw is not None:
            raw[part] = whole
        for target, values in zip(noise, added, strict=True):
            target.write(part, mix(values, projection.mixture))
        for name, values in block.estimates.items():
            estimates[name].write(part, projection(values))

    list(runtime.map(_probe, tasks, expander, load=load, keep=keep))
    out.shift = moved - spectra.origins[out.rows]


def _probe(
    expander: Expander, task: tuple[Array, Array | None, Array, Array, int]
) -> tuple[Expansion, list[Array], Array]:
    """The expansion with more noise; that noise at unit strength, as it is seen at the images' old
    shifts and at their new ones; and the same as it is kept for the volume."""
    spectra, ctf, folds, shifts, seed = task
    plan, rng = expander.plan, np.random.default_rng(seed)
    basis, transfer = plan.basis, plan.wide or plan.transfer
    widths = len(basis.band), len(transfer.band) - len(basis.band)
    whole = complex_view(
        np.hstack([rng.standard_normal((len(spectra), 2 * w), "f4") for w in widths])
    )
    if ctf is not None:
        whole *= transfer.gains(ctf)
    noise = whole[:, : widths[0]]
    block = expander.expand(spectra + np.float32(STRENGTH) * noise, ctf, folds)
    if not shifts.any():
        return block, [basis.expand(noise)] * 2, packed(whole)
    frames = shifts, block.assignment.shifts
    return block, [basis.expand(noise, s) for s in frames], packed(whole)
