"""The four methods that the image experiments compare."""

from collections.abc import Iterator
from contextlib import closing

from experiments.stacks import Stack
from experiments.stages import Stages
from smhdenoise.arrays import Array
from smhdenoise.settings import Settings


def estimates(stack: Stack, paper: Stages) -> Iterator[tuple[str, Array]]:
    """Each method's name and images. The first three share the stages of `paper.yaml`."""
    yield "sPCA", paper.denoised(method="spca")
    yield "Wiener", paper.denoised(method="wiener")
    yield "paper.yaml", paper.denoised()
    graph_alone = Settings(volume=False, seed=paper.settings.seed)
    with closing(Stages(stack.noisy, graph_alone, paper.runtime)) as default:
        yield "default", default.denoised()
