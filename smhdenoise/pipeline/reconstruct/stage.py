"""The last stage: from filtered coefficients to images (eq. 3)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import h5py
import numpy as np

from smhdenoise.arrays import Array, even_blocks
from smhdenoise.pipeline.reconstruct.synthesis import Filtered, SetModel, Synthesis
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.score import reason_names, scores

Result = TypeVar("Result")

#: Images per task, among few and among many.
BLOCKS = 256, 768


class Reconstruction:
    """The denoised images of a filtered stage file, and what describes them.

    Each estimate is scaled by its presence, moved back to where it was picked, and given the
    input's grey scale. The common CTF is divided out, or the image's own is put back.
    """

    def __init__(self, source: h5py.Group, settings: Settings) -> None:
        self.store = store = Store(source)
        self.n, self.box, self.pixel_size = store.n, store.box, store.pixel_size or None
        self.scores = scores(store.gather(lambda one: one.odds))
        self.reasons = reason_names(store.gather(StoredSet.reasons))
        self.ctf_removed = store.has_ctf and settings.ctf == "remove"
        self.phase_flipped = (
            any(one.pca.transfer.phase_flipped for one in store.sets if len(one))
            and not self.ctf_removed
        )
        self._explained = [[volume.explained for volume in one.volumes] for one in store.sets]
        models = [_model(one) for one in store.sets]
        self.synthesis = Synthesis(
            models, self.box, self.box, settings.align, settings.invert, not self.ctf_removed
        )
        self._distortions = None if settings.align else store.distortions
        self._placements = [(one.presence, one.shift, one.angle) for one in store.sets]

    def run(
        self, write: Callable[[int, Array], Result], runtime: Runtime, *, local: bool = False
    ) -> Iterator[Result]:
        """Call `write(first row, images)` for all images, and yield its results as they arrive.

        local : whether `write` must run on this machine even if there is a cluster.
        """

        def load(rows: slice) -> tuple[int, list[Filtered]]:
            return rows.start, self.filtered(np.arange(rows.start, rows.stop))

        ranges = even_blocks(self.n, int(np.clip(self.n // 32, *BLOCKS)))
        runtime = runtime.nearby() if local else runtime
        results = runtime.map(_write_block, ranges, (self.synthesis, write), "Writing", load=load)
        return chain.from_iterable(results)

    def images(self, rows: Array, box: int | None = None) -> Array:
        """The denoised images of a few ascending rows, shrunk to `box` pixels if that is given."""
        synthesis = replace(self.synthesis, box=box or self.box)
        return np.concatenate([images for _, images in synthesis.images(self.filtered(rows))])

    def filtered(self, rows: Array) -> list[Filtered]:
        """What each set holds of these ascending rows."""
        parts = []
        for index, one in enumerate(self.store.sets):
            if not len(members := one.listing.rows):
                continue
            own = np.minimum(np.searchsorted(members, rows), len(members) - 1)
            place = np.flatnonzero(members[own] == rows)
            if len(place):
                listed = one.listing[own[place]]
                images, which = np.unique(listed.image, return_inverse=True)
                presence, shift, angle = (v[listed.image] for v in self._placements[index])
                ctf = None if self.ctf_removed or one.ctf is None else one.ctf[listed.image]
                x = one.coefficients.read(images)[which]
                explained = [each[listed.image] for each in self._explained[index]]
                bent = self._distortions and self._distortions[listed.rows]
                parts.append(
                    Filtered(index, place, x, presence, shift, angle, listed, ctf, explained, bent)
                )
        return parts


def _model(one: StoredSet) -> SetModel:
    blends = [volume.blend for volume in one.volumes]
    if not blends:
        return SetModel(one.pca, one.pca.transfer)
    limit = max(one.pca.basis.band.limit, *(blend.volume.grid.limit for blend in blends))
    return SetModel(one.pca, one.widest.narrowed(limit), blends)


def _write_block(
    shared: tuple[Synthesis, Callable[[int, Array], Result]], task: tuple[int, list[Filtered]]
) -> list[Result]:
    (synthesis, write), (start, parts) = shared, task
    return [write(start + offset, images) for offset, images in synthesis.images(parts)]
