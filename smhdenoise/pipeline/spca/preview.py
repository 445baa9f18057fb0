"""A few raw images, kept small in the stage files so that the report needs no other file."""

import numpy as np

from smhdenoise.arrays import blocks
from smhdenoise.imaging import background
from smhdenoise.imaging.screening import screen
from smhdenoise.imaging.survey import block_rows
from smhdenoise.particles import Particles
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.runtime import Runtime
from smhdenoise.validation.score import scores

#: Images drawn at random, and as many again that are spread evenly over the scores.
COUNT = 100
#: Larger images are shrunk to this box, in a way that keeps their grey levels.
BOX = 95


def write(particles: Particles, out: Store, rng: np.random.Generator, runtime: Runtime) -> None:
    score = scores(out.gather(lambda one: one.odds))
    order = np.argsort(score, kind="stable")
    even = np.searchsorted(score[order], np.linspace(score.min(), score.max(), COUNT))
    drawn = rng.permutation(len(score))[:COUNT]
    rows = np.union1d(drawn, order[np.minimum(even, len(order) - 1)])
    old = particles.images.box
    box = old if old <= BOX + 1 else BOX
    images = np.empty((len(rows), box, box), np.float32)

    def fill(part: slice) -> None:
        block = particles.images.take(rows[part]).read()
        screen(block)
        images[part] = background.shrink(block, box) * (box / old)

    runtime.each(fill, blocks(len(rows), block_rows(old)))
    out.preview_rows, out.preview_images, out.preview_drawn = rows, images, np.isin(rows, drawn)
