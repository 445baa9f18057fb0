"""model.h5: a filtered stage file without its images."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py

from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile
from smhdenoise.formats.stagefile import MODEL, StageHeader
from smhdenoise.pipeline.store.sets import Store


def write_model(source: h5py.Group, header: StageHeader, path: Path) -> None:
    """source, header : of the filter stage, or of another model."""
    summary = {stage: dict(own) for stage, own in header.summary.items()}
    summary["spca"]["faulty"] = []
    with stagefile.create(path) as out:
        Store(source).copy_model(Store(out))
        stagefile.write_header(out, replace(header, stage=MODEL, summary=summary, inputs=[]))


@contextmanager
def read_model(path: Path) -> Iterator[tuple[h5py.File, StageHeader]]:
    remedy = "Give the model.h5 that `smhdenoise run` wrote, or the filtered.h5 of `filter`."
    if not stagefile.is_hdf5(path):
        raise InputError(f"{path} is no model. {remedy}")
    with stagefile.read(path) as (file, header):
        if header.stage not in (MODEL, "filter"):
            raise InputError(f"{path} comes from the stage {header.stage}. {remedy}")
        if not all(one.fitted.is_complete for one in Store(file).sets):
            raise InputError(
                f"{path} holds no model for further picks, since it goes back to an older version. "
                "Run the particles again, and give the model.h5 of that run."
            )
        yield file, header
