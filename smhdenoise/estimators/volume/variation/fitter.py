"""Rounds of expectation-maximisation of the modes, on the sure particles of a refinement."""

from copy import copy
from dataclasses import replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.refinement import INSERT_BLOCK, Refinement
from smhdenoise.estimators.volume.support import Support, find_support
from smhdenoise.estimators.volume.variation.expectation import Sums, expect
from smhdenoise.estimators.volume.variation.maximization import maximize
from smhdenoise.estimators.volume.variation.volumes import Volumes
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded


class Fitter:
    """It keeps the latest poses of a mask of the refinement's rows, held-out ones included.

    focus : a cube from 0 to 1 over the volume's span, to which the modes are confined.
    """

    def __init__(self, one: Refinement, chosen: Array, focus: Array | None) -> None:
        self.problem, self.model, self._focus = one.problem, one.model, focus
        self.rows, self.weights = one.rows[chosen], one.weights[chosen]
        self.poses = one.poses[chosen].with_coordinates(0)
        self.held_out = self.problem.split.held_out[self.rows]
        self.halves = self.problem.split.halves[self.rows]
        self._supports: dict[Grid, Support] = {}

    def rival(self) -> "Fitter":
        """With poses of its own from here on."""
        other = copy(self)
        other.poses = self.poses[np.arange(len(self.rows))]
        return other

    def body(self, grid: Grid) -> Array:
        """Where a change is the molecule's own, and no neighbour's."""
        return np.maximum(self._whole_support(grid).body, self.support(grid).body)

    def support(self, grid: Grid) -> Support:
        """That of the modes. A focus may reach a part that is too faint for the volume's own."""
        found = self._whole_support(grid)
        if self._focus is None:
            return found
        focus = grid.resampled(self._focus).clip(0, 1)
        solvent = found.solvent * (1 - focus) + 1e-12
        return replace(found, mask=focus, body=focus, solvent=solvent / solvent.sum())

    def _whole_support(self, grid: Grid) -> Support:
        if grid not in self._supports:
            density = grid.resampled(self.model.whole.density)
            self._supports[grid] = find_support(grid, density, self.problem.extent)
        return self._supports[grid]

    def images(self, places: Array, grid: Grid) -> Observations:
        """At these places among the rows, as images of the volume's own slices."""
        transfer = self.problem.transfer
        images = self.problem.images.take(self.rows[places], grid.limit).observations(transfer)
        return images.for_signal_of(transfer.seen_whitening)

    def improved(self, volumes: Volumes, rounds: int) -> Volumes:
        """The volumes may be in another basis than the last ones were."""
        self.poses = self.poses.with_coordinates(volumes.count)
        group = self.model.prior.group[: 1 if volumes.copies else None]
        for _ in range(rounds):
            sums, support = self.sums(volumes), self.support(volumes.grid)
            volumes = maximize(volumes, sums, support, group, self.problem.runtime)
        return volumes

    def sums(self, volumes: Volumes) -> list[Sums]:
        """Those of each fold's training images, whose poses and coordinates take a step."""
        problem, folds = self.problem, [(self.halves == k) & ~self.held_out for k in (0, 1)]
        parts = [
            (fold, own[part])
            for fold, own in enumerate(map(np.flatnonzero, folds))
            for part in blocks(len(own), 2 * INSERT_BLOCK)
        ]
        if self.poses.coordinates.shape[2] != volumes.count:
            self.poses = self.poses.with_coordinates(volumes.count)

        def load(task: tuple[int, Array]) -> tuple[int, Recorded, Poses, Array]:
            fold, part = task
            images = problem.images.take(self.rows[part], volumes.grid.limit)
            return fold, images, self.poses[part], self.weights[part]

        shared = [volumes[1], volumes[0]], problem.transfer, self.model.prior
        results = problem.runtime.nearby().map(expect, parts, shared, load=load)
        sums: dict[int, Sums] = {}
        for (fold, part), (found, own) in zip(parts, results, strict=True):
            self.poses.put(part, found.poses)
            sums[fold] = sums[fold].joined(own) if fold in sums else own
        return [sums[0], sums[1]]
