"""The probe: some images, expanded again with a little more noise.

The later stages treat them like the originals, which shows how the result depends on the noise.
`filters.risk` makes an estimate of the error from that.
"""

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.basis.spectral import mix
from smhdenoise.pipeline.spca.components import Projection
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store import StoredProbe
from smhdenoise.runtime import Runtime

#: The images that are probed, from among the first RANGE.
COUNT, RANGE = 2000, 50_000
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
    parts = blocks(n, spectra.blocks[0].stop)
    strides = [slice(part.start * step, min(part.stop * step, count), step) for part in parts]
    tasks = (
        (spectra.values[r], spectra.ctf_of(r), folds[r], shifts[r], int(rng.integers(2**63)))
        for r in strides
    )
    coefficients, noise, estimates = out.create_coefficients(n, m), out.create_noise(n, m), {}
    for part, (block, added) in zip(parts, runtime.map(_probe, tasks, expander), strict=True):
        coefficients.write(part, projection(block.coefficients))
        for target, values in zip(noise, added, strict=True):
            target.write(part, mix(values, projection.mixture))
        for name, values in block.estimates.items():
            if name not in estimates:
                estimates[name] = out.create_estimate(name, n, m)
            estimates[name].write(part, projection(values))


def _probe(
    expander: Expander, task: tuple[Array, Array | None, Array, Array, int]
) -> tuple[Expansion, list[Array]]:
    """The expansion with more noise, and that noise at unit strength as it is seen at the images'
    old shifts and at their new ones."""
    spectra, ctf, folds, shifts, seed = task
    basis = expander.plan.basis
    shape = (len(spectra), 2 * len(basis.band))
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32).view(np.complex64)
    if ctf is not None:
        noise *= expander.plan.transfer.gains(ctf)
    block = expander.expand(spectra + np.float32(STRENGTH) * noise, ctf, folds)
    if not shifts.any():
        return block, [basis.expand(noise)] * 2
    frames = shifts, block.assignment.shifts
    return block, [basis.expand(noise * basis.band.ramps(-frame)) for frame in frames]
