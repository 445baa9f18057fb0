"""The pipeline in memory, with its first two stages shared among methods."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from experiments import stacks
from experiments.outcome import Options
from smhdenoise.arrays import Array
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.pipeline.filter.stage import filter_coefficients
from smhdenoise.pipeline.harmonics.stage import harmonics
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.spca.stage import spca
from smhdenoise.pipeline.store.sets import Store, StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.scratch import in_memory
from smhdenoise.settings import Settings
from smhdenoise.settings.config import read_config

PAPER_CONFIG = Path(__file__).resolve().parents[2] / "configs" / "paper.yaml"


def paper_settings(box: int, options: Options) -> Settings:
    """`paper.yaml`. Its band limit stays at the same resolution in a smaller box, if it fits."""
    values = read_config(PAPER_CONFIG)
    values["band"] = min(1.0, values["band"] * stacks.BOX / box)
    if options.quick:
        values["angles"] = 64
    return Settings.from_mapping({**values, "seed": options.seed})


class Stages:
    """The sPCA and the graph of a stack. `close` frees them."""

    def __init__(self, images: Array, settings: Settings, runtime: Runtime) -> None:
        self.settings, self.runtime = settings, runtime
        self.spca, self.harmonics = in_memory(), in_memory()
        spca(Particles(ArrayImages(images), None, None, None, None), self.spca, settings, runtime)
        harmonics(self.spca, self.harmonics, settings, runtime)

    def close(self) -> None:
        self.spca.close()
        self.harmonics.close()

    def denoised(self, graphs: h5py.Group | None = None, **changes: Any) -> Array:
        """The images that `run` would write, with some of the filter's settings changed.

        graphs : a result of `with_epsilon`, to use in place of the stack's own graph.
        """
        settings = replace(self.settings, **changes)
        with in_memory() as filtered:
            filter_coefficients(graphs or self.harmonics, filtered, settings, self.runtime)
            result = Reconstruction(filtered, settings)
            images = np.empty((result.n, result.box, result.box), np.float32)
            list(result.run(_writer(images), self.runtime, local=True))
        return images

    def with_epsilon(self, epsilon: float) -> h5py.File:
        """The second stage again, at another ε. The caller closes the file."""
        out = in_memory()
        settings = replace(self.settings, epsilon=epsilon, tune="risk")
        harmonics(self.spca, out, settings, self.runtime)
        return out


def only_set(stage: h5py.Group) -> StoredSet:
    """The stage's one set: these experiments have no half-sets."""
    [one] = Store(stage).sets
    return one


def _writer(images: Array) -> Callable[[int, Array], None]:
    def write(start: int, block: Array) -> None:
        images[start : start + len(block)] = block

    return write
