"""`analyze`, against the command on the same particles."""

import mrcfile
import numpy as np
import pytest
import starfile

import smhdenoise
from smhdenoise.formats.inputs.particles import open_particles


def test_it_returns_what_the_command_writes(volume_star, volume_run):
    given = open_particles([volume_star])
    found = smhdenoise.analyze(
        given.images.read(),
        ctfs=given.ctf,
        origins=given.origins,
        euler_angles=given.angles,
        pixel_size=given.pixel_size,
        modes=1,
    )
    structure, written = found.structure, open_particles([volume_run / "denoised_poses.star"])
    assert isinstance(structure, smhdenoise.Structure) and structure.voxel_size == 10
    for array, name in (
        (found.images, "denoised.mrcs"),
        (structure.volume, "denoised_volume.mrc"),
        (structure.modes[0], "denoised_mode1.mrc"),
        (structure.at(structure.path()[2]), "denoised_series03.mrc"),
        (found.class_averages, "denoised_views.mrcs"),
    ):
        assert array.dtype == np.float32
        np.testing.assert_array_equal(array, mrcfile.read(volume_run / name))
    np.testing.assert_allclose(structure.angles, written.angles, atol=1e-3)
    np.testing.assert_allclose(structure.origins, written.origins, atol=1e-4)
    rows = starfile.read(volume_run / "denoised_poses.star")["particles"]
    np.testing.assert_allclose(found.scores, rows["rlnParticleFigureOfMerit"], atol=1e-6)
    np.testing.assert_allclose(structure.coordinates[:, 0], rows["smhMode1"], atol=1e-5)
    np.testing.assert_array_equal(found.coordinates, structure.coordinates)
    np.testing.assert_array_equal(found.views, rows["smhView"])


def test_without_a_volume_there_is_no_structure(tiny_star):
    images = mrcfile.read(tiny_star.with_suffix(".mrcs"))
    settings = {"landmarks": 0, "volume": False, "angles": 32}
    found = smhdenoise.analyze(images, **settings)
    assert found.structure is None and found.scores.shape == (200,)
    np.testing.assert_array_equal(found.images, smhdenoise.denoise(images, **settings))


@pytest.mark.parametrize("call", [smhdenoise.analyze, smhdenoise.denoise])
@pytest.mark.parametrize(
    "arguments",
    [
        {"euler_angles": np.zeros((40, 2))},
        {"euler_angles": np.full((40, 3), np.nan)},
        {"angles": np.zeros((40, 3))},
        {"poses": [[0, 0, 0]] * 40},
    ],
)
def test_bad_poses_are_refused(call, arguments):
    with pytest.raises(smhdenoise.InputError, match="euler_angles"):
        call(np.ones((40, 16, 16)), **arguments)
