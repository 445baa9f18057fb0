"""A job that is started again and again in one directory, while its input grows.

The first call is a `run`. It also leaves the ledger of `apply`, so that the later ones can go on
from its results with its model.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import row_blocks
from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile
from smhdenoise.formats.modelfile import read_model
from smhdenoise.formats.mrc.header import read_header
from smhdenoise.formats.mrc.stack import Stack
from smhdenoise.formats.mrc.writer import statistics_of
from smhdenoise.jobs.apply import apply, as_applied
from smhdenoise.jobs.atomic import Outputs
from smhdenoise.jobs.identity import Identity, Pixels
from smhdenoise.jobs.ledger import LEDGER, Ledger, Rows
from smhdenoise.jobs.request import Request
from smhdenoise.jobs.resume import MODEL, STACK, STAGE_FILES, STAR, changed_setting
from smhdenoise.jobs.run import run
from smhdenoise.jobs.workspace import Workspace
from smhdenoise.particles import Particles
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.spca.findings import conditions_of


def fit_once(inputs: Sequence[Path], directory: Path, request: Request) -> Path:
    """Denoise `inputs` into `directory`, and return the path of the stack."""
    settings, model = request.settings(), directory / MODEL
    if model.exists() and (directory / LEDGER).exists() and not settings.overwrite:
        with read_model(model) as (_, header):
            if change := changed_setting(header.settings, settings):
                raise InputError(
                    f"{model} was made {change}. Add the label overwrite to fit it again."
                )
        return apply(model, inputs, directory, request)
    if not (directory / STAR).exists() and (directory / STAGE_FILES["spca"]).exists():
        # The first call did not get to any result, and its input may have grown since.
        request = replace(request, flags={**request.flags, "overwrite": True})
    return run(inputs, directory, request, _leaving_ledger)


@contextmanager
def _leaving_ledger(particles: Particles, space: Workspace) -> Iterator[None]:
    directory, settings, runtime = space.outputs.directory, space.settings, space.runtime
    particles = as_applied(particles, settings)
    with Outputs(directory, [LEDGER]) as outputs, outputs.writing(LEDGER) as [path]:
        pixels = Pixels.of(particles, None, runtime)
        yield
        with stagefile.read(directory / STAGE_FILES["filter"], verify=False) as (file, header):
            result, stack = (
                Reconstruction(file, settings),
                Stack.whole(read_header(directory / STACK)),
            )
            identity = Identity.of(result.store, particles, pixels)
            rows = Rows.of(result, conditions_of(result.store), identity, np.arange(result.n))
        blocks = row_blocks(result.n, result.box**2)
        statistics = runtime.each(lambda part: statistics_of(stack.take(part).read()), blocks)
        Ledger(rows, identity.keys, pixels, np.concatenate(statistics)).write(
            path, header, settings
        )
