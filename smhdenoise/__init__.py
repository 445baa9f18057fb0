"""Denoise cryo-EM particle stacks with the steerable graph Laplacian.

The names here are the public interface, described in docs/library.md. Each is imported on first
use, so that importing the package loads no NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from smhdenoise._version import __version__
from smhdenoise.errors import InputError

if TYPE_CHECKING:
    from smhdenoise.api import Analysis, Model, analyze, apply, denoise
    from smhdenoise.basis.disc import DiscBasis
    from smhdenoise.basis.polar import PeriodicBasis, PolarBasis
    from smhdenoise.imaging.ctf import CTF_DTYPE
    from smhdenoise.library.build import standard_graph, steerable_graph, vector_diffusion_graph
    from smhdenoise.library.diffusion import DiffusionMap
    from smhdenoise.library.graph import Graph
    from smhdenoise.library.tuning import tune_by_likelihood
    from smhdenoise.pipeline.reconstruct.structure import Structure

__all__ = [
    "CTF_DTYPE",
    "Analysis",
    "DiffusionMap",
    "DiscBasis",
    "Graph",
    "InputError",
    "Model",
    "PeriodicBasis",
    "PolarBasis",
    "Structure",
    "__version__",
    "analyze",
    "apply",
    "denoise",
    "standard_graph",
    "steerable_graph",
    "tune_by_likelihood",
    "vector_diffusion_graph",
]

_HOMES = {
    "Analysis": "api",
    "CTF_DTYPE": "imaging.ctf",
    "DiffusionMap": "library.diffusion",
    "DiscBasis": "basis.disc",
    "Graph": "library.graph",
    "Model": "api",
    "PeriodicBasis": "basis.polar",
    "PolarBasis": "basis.polar",
    "Structure": "pipeline.reconstruct.structure",
    "analyze": "api",
    "apply": "api",
    "denoise": "api",
    "standard_graph": "library.build",
    "steerable_graph": "library.build",
    "tune_by_likelihood": "library.tuning",
    "vector_diffusion_graph": "library.build",
}

if not TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
