"""A simulated stack and its truth, as files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.mrc.files import StackWriter, read_map
from smhdenoise.formats.mrc.header import read_header
from smhdenoise.formats.outputs.denoised_star import write_particles_star
from smhdenoise.jobs.workspace import workspace
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.simulation import Conditions, Kind, Simulator
from smhdenoise.simulation.specimen import PHANTOM_SIZE
from smhdenoise.simulation.stack import memory_needed

#: In the order of `Stacks`.
STACKS = ("particles.mrcs", "clean.mrcs", "projections.mrcs")
STAR = "particles.star"


def simulate(
    directory: Path, maps: Sequence[Path], conditions: Conditions, settings: Settings
) -> Path:
    """Write the stacks and their STAR file, and return the path of the latter."""
    stacks = STACKS if conditions.ctf else STACKS[:2]
    with workspace(directory, [*STACKS, STAR], settings) as space:
        space.admit(maps)
        simulator = _simulator(maps, conditions, space.runtime)
        with space.outputs.writing(*stacks, STAR, retire=STACKS) as [*paths, star]:
            _write_stacks(simulator, paths, space.runtime)
            _write_star(simulator, star)
        if conditions.correction == "phase-flipped":
            space.runtime.note("As in RELION, no file records the flip. Run with --phase-flipped.")
    return directory / STAR


def _simulator(maps: Sequence[Path], conditions: Conditions, runtime: Runtime) -> Simulator:
    sizes = [read_header(path).shape[0] for path in maps] or [PHANTOM_SIZE] * conditions.molecules
    needed = memory_needed(conditions, sizes, runtime.jobs)
    runtime.require(needed, "this simulation", "use a smaller --box")
    volumes: list[Array] = []
    for path in maps:
        volume, voxel_size = read_map(path)
        if volume.min() == volume.max():
            raise InputError(f"{path} has the same value everywhere. Give a map of a particle.")
        if conditions.pixel_size is None and voxel_size and not volumes:
            span = conditions.fill * conditions.box
            conditions = replace(conditions, pixel_size=voxel_size * len(volume) / span)
        volumes.append(volume)
    return Simulator(conditions, volumes)


def _write_stacks(simulator: Simulator, paths: list[Path], runtime: Runtime) -> None:
    n, box = simulator.conditions.n, simulator.conditions.box
    writers = [StackWriter.create(path, n, box, simulator.stated.pixel_size) for path in paths]

    def write(_: None, rows: slice) -> list[Array]:
        parts = zip(writers, simulator.block(rows), strict=False)
        return [writer.write(rows.start, images) for writer, images in parts]

    stats = list(runtime.local_map(write, simulator.blocks, None, "Simulating"))
    for writer, own in zip(writers, zip(*stats, strict=True), strict=True):
        writer.finish(own)


def _write_star(simulator: Simulator, path: Path) -> None:
    conditions, picks = simulator.conditions, simulator.picks
    stated, angles = simulator.stated, simulator.stated.angles.T
    names = (
        np.char.mod("micrograph%06d.mrc", picks["micrograph"] + 1)
        if conditions.micrographs > 1
        else None
    )
    write_particles_star(
        path,
        stack_name=STACKS[0],
        box=conditions.box,
        pixel_size=stated.pixel_size,
        n=conditions.n,
        ctf=stated.ctf,
        origins=stated.origins,
        halves=picks["half"] if conditions.halves else None,
        extra_columns={
            **dict(zip(("rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"), angles, strict=True)),
            "rlnClassNumber": picks["molecule"] + 1,
            "smhTrueKind": np.array([kind.name.lower() for kind in Kind])[picks["kind"]],
            **(
                {"smhTrueState": picks["state"]}
                if picks["state"].max() > 1 or conditions.second_state
                else {}
            ),
            **({} if names is None else {"rlnMicrographName": names}),
            **({"smhTrueOriginal": picks["original"] + 1} if conditions.repeats else {}),
            **({"rlnHelicalTubeID": picks["original"] + 1} if conditions.filament else {}),
        },
    )
