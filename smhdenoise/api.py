"""The whole pipeline as one call on arrays."""

import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike

from smhdenoise import checks
from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.modelfile import read_model, write_model
from smhdenoise.formats.stagefile import StageHeader
from smhdenoise.imaging.ctf import CTF_DTYPE
from smhdenoise.imaging.focus import focus_in_box
from smhdenoise.jobs.atomic import Outputs
from smhdenoise.jobs.summary import recording
from smhdenoise.particles import ArrayImages, Particles
from smhdenoise.pipeline import memory
from smhdenoise.pipeline.admission import admit
from smhdenoise.pipeline.filter.stage import filter_coefficients
from smhdenoise.pipeline.further import stage as further
from smhdenoise.pipeline.harmonics.stage import harmonics
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.structure import Structure, coordinates_of, structure_of
from smhdenoise.pipeline.reconstruct.views import class_averages, view_numbers
from smhdenoise.pipeline.spca.stage import spca
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.settings.schema import refuse_fitted_settings

#: Settings that mean something only where there are files.
FILE_SETTINGS = ("datadir", "subset", "sample", "float16", "overwrite", "report")


class Model:
    """What a run has learnt of a specimen. It comes from `analyze`, or from `Model.load`."""

    def __init__(self, source: h5py.Group, header: StageHeader) -> None:
        with h5py.File(contents := BytesIO(), "w") as out:
            Store(source).copy_model(Store(out))
        self._contents, self._header = contents.getvalue(), header

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """From the model.h5 or the filtered.h5 of a run."""
        with read_model(Path(path)) as (file, header):
            return cls(file, header)

    def save(self, path: str | PathLike[str]) -> None:
        """As a model.h5, in place of any file of that name."""
        path = Path(path)
        with (
            self._opened() as file,
            Outputs(path.parent, [path.name]) as outputs,
            outputs.writing(path.name) as [temporary],
        ):
            write_model(file, self._header, temporary)

    def _opened(self) -> h5py.File:
        return h5py.File(BytesIO(self._contents), "r")


@dataclass(frozen=True, eq=False)
class Analysis:
    """What a run finds in n images.

    images : (n, box, box) float32, denoised.
    scores : (n,) from 0 to 1. Higher is more like a particle.
    structure : the volume, its modes and each image's pose; None if no volume was found.
    warnings : those that the command would print.
    coordinates : (n, modes) along each mode of variation, with or without a volume.
    views : (n,) each image's class average, from 1; 0 if it has none.
    class_averages : (views, box, box) float32, the commonest first.
    model : what `apply` needs to treat further images as these were treated.
    """

    images: Array
    scores: Array
    structure: Structure | None
    warnings: tuple[str, ...]
    coordinates: Array = field(default_factory=lambda: np.empty((0, 0), np.float32))
    views: Array = field(default_factory=lambda: np.empty(0, np.int32))
    class_averages: Array = field(default_factory=lambda: np.empty((0, 0, 0), np.float32))
    model: "Model | None" = None


def denoise(
    images: ArrayLike,
    *,
    ctfs: ArrayLike | None = None,
    origins: ArrayLike | None = None,
    half_sets: ArrayLike | None = None,
    euler_angles: ArrayLike | None = None,
    focus: ArrayLike | None = None,
    **settings: Any,
) -> Array:
    """Denoise a stack of particle images, as `smhdenoise run` does.

    images : (n, box, box), of any real type.
    ctfs : (n,) records of `CTF_DTYPE`. They need the setting `pixel_size`.
    origins : (n, 2) in pixels, ordered (y, x). Moving an image by its origin centres it.
    half_sets : (n,) 1 or 2, for the setting `halves`.
    euler_angles : (n, 3) RELION's rot, tilt and psi in degrees, for the volume to start from.
    focus : a cubic mask that spans the box, in the frame of those angles. Variation is looked for
        only within it.
    settings : any of the command's, spelled as in its YAML files.
    Returns (n, box, box) float32, in the same order, position and grey scale.
    """
    chosen = _settings(settings)
    particles = _particles(images, ctfs, origins, half_sets, euler_angles, chosen.pixel_size)
    with _filtered(_focused(particles, focus), chosen) as (result, runtime, _):
        return _images(result, runtime)


def analyze(
    images: ArrayLike,
    *,
    ctfs: ArrayLike | None = None,
    origins: ArrayLike | None = None,
    half_sets: ArrayLike | None = None,
    euler_angles: ArrayLike | None = None,
    focus: ArrayLike | None = None,
    **settings: Any,
) -> Analysis:
    """As `denoise`, but the images come with their scores and the volume behind them."""
    chosen = _settings(settings)
    particles = _particles(images, ctfs, origins, half_sets, euler_angles, chosen.pixel_size)
    with _filtered(_focused(particles, focus), chosen) as (result, runtime, header):
        return _analysis(result, runtime, Model(result.store.group, header))


def apply(
    model: Model,
    images: ArrayLike,
    *,
    ctfs: ArrayLike | None = None,
    origins: ArrayLike | None = None,
    half_sets: ArrayLike | None = None,
    micrographs: ArrayLike | None = None,
    **settings: Any,
) -> Analysis:
    """As `analyze`, by the model of other images of the same specimen, and in its terms.

    micrographs : (n,) labels. The noise and the grey scale are found for each, and so is whether
        the model fits. Without them all images count as one micrograph.
    settings : those of `smhdenoise apply`. The pixel size and `phase_flipped` are the model's,
        unless they are given.
    """
    if not isinstance(model, Model):
        raise InputError("model must be the model of an Analysis, or come from Model.load.")
    refuse_fitted_settings(settings)
    chosen = _settings(
        {"phase_flipped": model._header.settings["spca"]["phase_flipped"]} | settings
    )
    particles = _particles(images, ctfs, origins, half_sets, None, chosen.pixel_size)
    n, labels = len(particles.images), None
    if micrographs is not None:
        if np.shape(micrographs) != (n,):
            raise InputError(f"micrographs must hold a label for each of the {n} images.")
        labels = np.unique(micrographs, return_inverse=True)[1].astype(np.int32)
    particles = replace(particles, micrographs=labels, phase_flipped=chosen.phase_flipped)
    runtime = Runtime(chosen.jobs, chosen.memory, chosen.scheduler, chosen.quiet)
    with (
        runtime,
        model._opened() as file,
        runtime.scratch(n * memory.STORED_BYTES_PER_APPLIED) as out,
    ):
        further.apply(Store(file), particles, out, runtime)
        return _analysis(Reconstruction(out, chosen), runtime, model)


def _analysis(result: Reconstruction, runtime: Runtime, model: Model) -> Analysis:
    denoised, structure = _images(result, runtime), structure_of(result.store)
    store, warnings = result.store, tuple(runtime.warnings)
    found = coordinates_of(store, structure), view_numbers(store), class_averages(store, store.box)
    return Analysis(denoised, result.scores, structure, warnings, *found, model)


def _focused(particles: Particles, focus: ArrayLike | None) -> Particles:
    if focus is None:
        return particles
    if isinstance(focus, str | PathLike):
        raise InputError("focus is a mask as an array here, and no file's name.")
    mask = checks.numbers("focus", focus)
    if mask.ndim != 3 or len(set(mask.shape)) != 1 or not mask.size or np.iscomplexobj(mask):
        raise InputError(f"focus must be a real cube, not of shape {mask.shape}.")
    return replace(particles, focus=focus_in_box([mask], len(mask), 1.0, "focus"))


@contextmanager
def _filtered(
    particles: Particles, settings: Settings
) -> Iterator[tuple[Reconstruction, Runtime, StageHeader]]:
    """The first three stages. Their result lasts as long as the context."""
    runtime = Runtime(settings.jobs, settings.memory, settings.scheduler, settings.quiet)
    with runtime, ExitStack() as groups:
        admit(particles, settings, runtime)
        size = len(particles.images) * (memory.STORED_BYTES_PER_PARTICLE + particles.images.box**2)
        first, second, third = (groups.enter_context(runtime.scratch(size)) for _ in range(3))
        stages = {
            "spca": partial(spca, particles, first),
            "harmonics": partial(harmonics, first, second),
            "filter": partial(filter_coefficients, second, third),
        }
        header = StageHeader("filter", uuid.uuid4().hex)
        for name, compute in stages.items():
            with recording(name, runtime) as header.summary[name]:
                header.summary[name].update(compute(settings, runtime))
            header.settings[name] = settings.of_stage(name)
        yield Reconstruction(third, settings), runtime, header


def _images(result: Reconstruction, runtime: Runtime) -> Array:
    denoised = np.empty((result.n, result.box, result.box), np.float32)

    def write(start: int, block: Array) -> None:
        denoised[start : start + len(block)] = block

    list(result.run(write, runtime, local=True))
    return denoised


def _settings(given: dict[str, Any]) -> Settings:
    if refused := [name for name in FILE_SETTINGS if name in given]:
        raise InputError(f"The setting {refused[0]} is about files, and this call uses none.")
    for name in ("angles", "poses"):
        if isinstance(given.get(name), np.ndarray | list | tuple) and np.size(given[name]) > 1:
            raise InputError(f"{name} is a setting. Give the images' poses as euler_angles.")
    return Settings.from_mapping({"quiet": True, **given})


def _particles(
    images: ArrayLike,
    ctfs: ArrayLike | None,
    origins: ArrayLike | None,
    half_sets: ArrayLike | None,
    euler_angles: ArrayLike | None,
    pixel_size: float | None,
) -> Particles:
    try:
        stack = np.asarray(images)
    except ValueError as error:
        raise InputError("images must all have the same shape.") from error
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or stack.dtype.kind not in "iuf":
        raise InputError(
            f"images must be real and of shape (n, box, box), not {stack.dtype} {stack.shape}."
        )
    if not (n := len(stack)):
        raise InputError("There are too few images: none were given.")
    ctf = None if ctfs is None else np.asarray(ctfs)
    if ctf is not None:
        if ctf.dtype != CTF_DTYPE or ctf.shape != (n,):
            raise InputError(f"ctfs must be {n} records of smhdenoise.CTF_DTYPE, one per image.")
        for name in CTF_DTYPE.names or ():
            checks.numbers(f"ctfs[{name!r}]", ctf[name])
        for name in ("voltage", "scale"):
            checks.positives(f"ctfs[{name!r}]", ctf[name])
        if np.abs(ctf["amplitude_contrast"] - 0.5).max() > 0.5:
            raise InputError("ctfs['amplitude_contrast'] must lie between 0 and 1.")
    moves = None if origins is None else checks.numbers("origins", origins)
    if moves is not None and (moves.shape != (n, 2) or np.iscomplexobj(moves)):
        raise InputError(f"origins must be real and of shape ({n}, 2), not {moves.shape}.")
    halves = None if half_sets is None else checks.numbers("half_sets", half_sets)
    if halves is not None and (halves.shape != (n,) or not np.isin(halves, (1, 2)).all()):
        raise InputError(f"half_sets must hold a 1 or a 2 for each of the {n} images.")
    angles = None if euler_angles is None else checks.numbers("euler_angles", euler_angles)
    if angles is not None and (angles.shape != (n, 3) or np.iscomplexobj(angles)):
        raise InputError(f"euler_angles must be real and of shape ({n}, 3), not {angles.shape}.")
    return Particles(ArrayImages(stack), pixel_size, ctf, moves, halves, angles=angles)
