"""How the volume's estimate and the graph's depend on the noise, for the risk of their blend.

The probed images took no part in the volume. One that did would find its own noise there, which
over the rounds comes back even through the other fold. They are posed with their added noise and
without. An image owes part of its fit to the choice among all poses, so each time it chooses anew.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks, joined
from smhdenoise.pipeline.filter.measuring import Probed
from smhdenoise.pipeline.filter.volumetric.fitting import Fitted
from smhdenoise.pipeline.filter.volumetric.slicing import BLOCK, Picked, PickReader, Rivalry, Slicer
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.volume.model import Poses
from smhdenoise.volume.recorded import Recorded, packed, widened


@dataclass(frozen=True)
class RingSums:
    """Sums over each ring of frequencies, for k probed images and the estimates of `BLENDED`.

    gram : (k, 2, 2, rings) the products of the estimates, as the image sees them.
    match : (k, 2, rings) their products with the image.
    divergence : (k, 2, rings) under unit noise.
    freedom : (k, rings) the real numbers in each ring, weighted by the image's squared gain.
    levels : (k, 3) frequency 0 of the image and of the estimates, in the input's units.
    odds : (k,) as in `Sliced`.
    """

    gram: Array
    match: Array
    divergence: Array
    freedom: Array
    levels: Array
    odds: Array
    rivalry: Rivalry


def probe_blend(source: StoredSet, graph: StoredSet, fitted: Fitted, probed: Probed) -> RingSums:
    """graph : the set as the graph's filter left it. probed : the images that were withheld."""
    probe, rows, one = source.probe, probed.rows, fitted.refined.refinement
    which, strength = np.searchsorted(probe.rows, rows), np.float32(probe.strength)
    noise = Recorded(probe.raw_noise, None if source.ctf is None else source.ctf[probe.rows])
    slicer = Slicer.of(fitted, source)
    read = PickReader(graph, one, slicer.transfer.band.limit)
    shifts, limit = probe.shift[which] + source.origin[rows], slicer.transfer.band.limit

    def load(part: slice) -> tuple[Picked, Recorded, Array, Array]:
        return read(rows[part]), noise.take(which[part], limit), probed.filtered[part], shifts[part]

    parts, runtime = blocks(len(rows), BLOCK // 2), one.problem.runtime.nearby()
    return joined(list(runtime.map(_ring_sums, parts, (slicer, strength), load=load)))


def _ring_sums(
    shared: tuple[Slicer, np.float32], task: tuple[Picked, Recorded, Array, Array]
) -> RingSums:
    (slicer, strength), (plain, recorded, graph, shifts) = shared, task
    noise, spectra = (widened(v.read()) for v in (recorded, plain.images))
    images = Recorded(packed(spectra + strength * noise), plain.images.ctf)
    noisier = replace(plain, images=images, graph=graph, shifts=shifts)
    first, second = (slicer(replace(p, poses=Poses.unknown(p.shifts))) for p in (plain, noisier))
    rings, gains = slicer.transfer.band.rings, first.gains

    def by_ring(a: Array, b: Array) -> Array:
        return np.moveaxis((a.real * b.real + a.imag * b.imag) @ rings, -2, 0)

    seen, origin, ones = (
        gains * first.estimates,
        slicer.transfer.narrowed(0),
        np.ones((len(gains), 1)),
    )
    to_stored, seen_level = (
        f(ones, plain.images.ctf)[:, 0] for f in (origin.whiten, origin.restore)
    )
    to_stored[to_stored == 0] = np.inf  # without amplitude contrast the level is not stored
    return RingSums(
        by_ring(seen[:, None], seen),
        by_ring(seen, first.data),
        by_ring(second.estimates - first.estimates, noise * (gains > 0)) / strength,
        2 * gains**2 @ rings,
        np.column_stack([spectra[:, 0] / to_stored, *(first.estimates[..., 0] * seen_level)]).real,
        first.odds,
        first.rivalry(plain.presence, slicer.transfer.band),
    )
