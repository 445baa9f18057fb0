"""The probe: some images, expanded again with a little more noise.

The later stages treat them like the originals, which shows how the result depends on the noise.
`validation.risk` makes an estimate of the error from that.
"""

import numpy as np

from smhdenoise.arrays import Array, complex_view, even_blocks
from smhdenoise.estimators.wiener import Projection
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import packed
from smhdenoise.pipeline.spca.expansion import Expander, Expansion
from smhdenoise.pipeline.spca.reading import Spectra
from smhdenoise.pipeline.store.sets import ESTIMATES, StoredProbe
from smhdenoise.runtime import Runtime
from smhdenoise.validation.risk import PROBE_STRENGTH
from smhdenoise.validation.split import MOST_HELD_OUT, Split


def draw_split(sound: Array, rng: np.random.Generator) -> tuple[Split, Array]:
    """The split of images with this (n,) mask, and the ascending rows that are probed: the held-out
    ones, and enough others to make twice the most that are held out."""
    eligible = np.flatnonzero(sound)
    split = Split.draw(len(sound), eligible, rng)
    others = rng.permutation(eligible[~split.held_out[eligible]])
    return split, np.sort(np.append(np.flatnonzero(split.held_out), others)[: 2 * MOST_HELD_OUT])


def write_probe(
    expander: Expander,
    wide: Transfer | None,
    spectra: Spectra,
    probed: Array,
    shifts: Array,
    projection: Projection,
    out: StoredProbe,
    rng: np.random.Generator,
    runtime: Runtime,
) -> None:
    """wide : as in `Plan`. probed : ascending rows.
    shifts : (n, 2) that the landmarks found without the added noise.
    """
    out.rows, out.strength = probed, PROBE_STRENGTH
    n, m, folds = len(probed), projection.components.m, spectra.split.folds
    parts = even_blocks(n, spectra.blocks[0].stop)
    tasks = list(zip(parts, rng.spawn(len(parts)), strict=True))
    coefficients, noise = out.create_coefficients(n, m), out.create_noise(n, m)
    estimates = {name: out.create_estimate(name, n, m) for name in ESTIMATES if expander.landmarks}
    raw = out.create_raw_noise(n, wide) if wide else None
    moved = np.empty((n, 2), np.float32)

    def load(
        task: tuple[slice, np.random.Generator],
    ) -> tuple[Array, Array | None, Array, Array, np.random.Generator]:
        rows = probed[task[0]]
        return spectra.values[rows], spectra.ctf_of(rows), folds[rows], shifts[rows], task[1]

    def keep(
        task: tuple[slice, np.random.Generator], found: tuple[Expansion, list[Array], Array]
    ) -> None:
        part, (block, added, whole) = task[0], found
        coefficients.write(part, projection(block.coefficients))
        moved[part] = block.prediction.shifts
        if raw is not None:
            raw[part] = whole
        for target, values in zip(noise, added, strict=True):
            target.write(part, projection.of_noise(values))
        for name, values in block.estimates.items():
            estimates[name].write(part, projection(values))

    list(runtime.map(_probe, tasks, (expander, wide or expander.transfer), load=load, keep=keep))
    out.shift = moved - spectra.origins[out.rows]


def _probe(
    shared: tuple[Expander, Transfer],
    task: tuple[Array, Array | None, Array, Array, np.random.Generator],
) -> tuple[Expansion, list[Array], Array]:
    """The expansion with more noise; that noise at unit strength, as it is seen at the images' old
    shifts and at their new ones; and the same as it is kept for the volume."""
    (expander, transfer), (spectra, ctf, folds, shifts, rng) = shared, task
    basis = expander.basis
    widths = len(basis.band), len(transfer.band) - len(basis.band)
    whole = complex_view(
        np.hstack([rng.standard_normal((len(spectra), 2 * w), "f4") for w in widths])
    )
    if ctf is not None:
        whole *= transfer.gains(ctf)
    noise = whole[:, : widths[0]]
    block = expander.expand(spectra + np.float32(PROBE_STRENGTH) * noise, ctf, folds)
    if not shifts.any():
        return block, [basis.expand(noise)] * 2, packed(whole)
    frames = shifts, block.prediction.shifts
    return block, [basis.expand(noise, s) for s in frames], packed(whole)
