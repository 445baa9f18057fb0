"""Scores filtered sPCA coefficients against the truth, to choose among many filters."""

import numpy as np

from experiments.stacks import Stack
from experiments.stages import Stages, only_set
from smhdenoise.arrays import Array
from smhdenoise.pipeline.reconstruct.synthesis import Filtered, SetModel, Synthesis

#: The images on which the points of a grid are compared.
SAMPLE = 500


class Oracle:
    """`y` and `m` are what a filter acts on: the significant components of the graph's members.

    An image outside the graph keeps its Wiener estimate, as in the pipeline.
    """

    def __init__(self, stack: Stack, stages: Stages) -> None:
        source = only_set(stages.harmonics)
        self.pca = source.pca
        self.coefficients = source.coefficients.read()
        self.members = source.graphs[0].members
        self.y = self.coefficients[self.members][:, self.pca.significant]
        self.m = self.pca.basis.m[self.pca.significant]
        self._placement = source.presence, source.shift, source.angle, source.listing
        self._synthesis = Synthesis(
            [SetModel(self.pca, self.pca.transfer)], source.store.box, source.store.box
        )
        self._stack, self._runtime = stack, stages.runtime

    def psnr(self, filtered: Array, count: int | None = None) -> float:
        """Of the first `count` images or of all, given `filtered` in place of `y`."""
        x = self.coefficients[:count] * self.pca.wiener
        inside = self.members < len(x)
        x[np.ix_(self.members[inside], self.pca.significant)] = filtered[inside]
        placement = (values[:count] for values in self._placement)
        part = Filtered(0, np.arange(len(x)), x, *placement, ctf=None)
        images = np.concatenate([block for _, block in self._synthesis.images([part])])
        return self._stack.psnr(images, self._runtime)
