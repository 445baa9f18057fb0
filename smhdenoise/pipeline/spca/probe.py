"""The probe: some images, expanded again with a little more noise.

The later stages treat them like the originals, which shows how the result depends on the noise.
`filters.risk` makes an estimate of the error from that.
"""

import numpy as np

from smhdenoise.arrays import Array, blocks, complex_view
from smhdenoise.basis.spectral import mix
from smhdenoise.pipeline.spca.components import Projection
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.sets import StoredProbe
from smhdenoise.runtime import Runtime
from smhdenoise.volume.recorded import packed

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
    raw = out.create_raw_noise(n, expander.plan.wide) if expander.plan.wide else None
    moved = np.empty((n, 2), np.float32)
    for part, (block, added, whole) in zip(
        parts, runtime.map(_probe, tasks, expander), strict=True
    ):
        coefficients.write(part, projection(block.coefficients))
        moved[part] = block.assignment.shifts
        if raw is not None:
            raw[part] = whole
        for target, values in zip(noise, added, strict=True):
            target.write(part, mix(values, projection.mixture))
        for name, values in block.estimates.items():
            if name not in estimates:
                estimates[name] = out.create_estimate(name, n, m)
            estimates[name].write(part, projection(values))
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
