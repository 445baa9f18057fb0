"""`describe`, on made-up files and on the public ones with the readings that their README lists."""

import gzip
import json
import shutil

import mrcfile
import numpy as np
import pytest
from formats.samples import SHARED, images, mrc_bytes, needs_shared, project, save

from smhdenoise.formats.inputs.describe import describe
from smhdenoise.formats.inputs.particles import open_particles


def ctf(*values):
    names = ("defocus_u", "defocus_v", "defocus_angle", "voltage", "cs", "amplitude_contrast")
    return {"first_ctf": dict(zip(names, values, strict=False))}


def size(count, box, pixel_size):
    return {"count": count, "box": box, "pixel_size": pixel_size}


SAMPLE = (21186.80, 21363.11, 7.476)
CENTERED = {"has_ctf": False, "origins": {"first_xy": [[0, 0]] * 4}}
SHIFTED = {"has_ctf": False, "origins": {"first_xy": [[6, 10], [10, -5], [-8, 11], [-13, -3]]}}
EMPIAR = size(7, 320, 1.310) | ctf(15301.1, 14916.4, 5.28, 300, 2.7, 0.07) | {"half_sets": None}
RELION31 = size(5, 256, 2.806) | ctf(13108.08, 12845.58, -160.39, 300, 0.01, 0.1)
PUBLIC = {
    "aspire/sample.mrcs": size(17, 200, None)
    | {"pixels": {"first": [-2.05626, -2.10503], "polarity": "bright", "background_deviation": 1}},
    "aspire/sample_particles_relion30.star": size(17, 200, 1.338)
    | ctf(*SAMPLE, 300, 2.7, 0.1)
    | {"half_sets": [10, 7]},
    "aspire/sample_particles_relion31.star": size(17, 200, 1.4)
    | ctf(*SAMPLE)
    | {"optics_groups": [{"voltage": 300, "count": 8}, {"voltage": 200, "count": 9}]},
    "aspire/sample_incomplete_ctf_params.star": size(1, 200, 1.338)
    | ctf(*SAMPLE)
    | {"has_ctf": False, "error": "lacks rlnVoltage"},
    "aspire/sample_relion_one_image.star": {"count": 1, "error": "sample_one_image.mrcs"},
    "aspire/rln_proj_64_centered.star": size(4, 64, 1)
    | CENTERED
    | {"first_pose": {"rot": 235.820, "tilt": 113.086, "psi": 50.469}},
    "aspire/rln_proj_64_shifted.star": size(4, 64, 1) | SHIFTED,
    "aspire/rln_proj_65_centered.star": size(4, 65, 1) | CENTERED,
    "aspire/rln_proj_65_shifted.star": size(4, 65, 1) | SHIFTED,
    "aspire/rln_proj_64_centered.mrcs": size(4, 64, 1),
    "aspire/rln_proj_64_shifted.mrcs": size(4, 64, 1),
    "aspire/rln_proj_65_centered.mrcs": size(4, 65, 1),
    "aspire/rln_proj_65_shifted.mrcs": size(4, 65, 1),
    "cryodrgn/empiar_10076_7.mrc": size(7, 320, None)
    | {"pixels": {"first": [0.68221, 1.59838], "polarity": "dark"}},
    "cryodrgn/empiar_10076_7.star": EMPIAR,
    "cryodrgn/empiar_10076_7.cs": EMPIAR
    | {"optics_groups": [{"exposure_group": 23}], "pixels": {"polarity": "dark"}},
    "cryodrgn/relion31.mrcs": size(5, 256, 1) | {"pixels": {"first": [0.28543, 0.92990]}},
    "cryodrgn/relion31.star": RELION31 | {"half_sets": [5, 0]},
    "cryodrgn/relion31.v2.star": RELION31 | {"half_sets": [5, 0]},
    "cryodrgn/relion5.star": size(17, 448, 0.89)
    | ctf(11949.06, 11800.49, 49.06, 100, 1.6)
    | {"stacks": [{"count": 11}, {"count": 6}], "error": "toy_images_a.mrcs"},
    "cryodrgn/hand.5.mrcs": size(5, 64, 1)
    | {"has_ctf": False, "pixels": {"mean": 0.40293, "maximum": 17.806}},
    "cryodrgn/cryosparc_J2_particles_exported.cs": size(22, 300, 1.345)
    | ctf(16412.18, 16236.26, 49.368, 300, 2.7, 0.1)
    | {"error": "J1/imported/000090334788266266069_18jam15b_0345_ali_DW.mrcs"},
}


def assert_holds(actual, expected):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(actual[key], value)
    elif isinstance(expected, list):
        for item, value in zip(actual, expected, strict=True):
            assert_holds(item, value)
    elif expected is None or isinstance(expected, bool):
        assert actual is expected
    elif isinstance(expected, str):
        assert expected in actual
    else:
        assert actual == pytest.approx(expected, rel=1e-6, abs=5e-4)


def reading(path):
    return json.loads(json.dumps(describe([path]), allow_nan=False))


@needs_shared
@pytest.mark.parametrize("name", PUBLIC)
def test_public_files(name):
    actual = reading(SHARED / "formats" / name)
    assert_holds(actual, PUBLIC[name])
    assert ("error" in actual) == ("error" in PUBLIC[name])


@needs_shared
def test_public_one_image_file_once_its_stack_is_there(tmp_path):
    with mrcfile.open(SHARED / "formats/aspire/sample.mrcs") as mrc:
        mrcfile.write(tmp_path / "sample_one_image.mrcs", mrc.data[0])
    star = shutil.copy(SHARED / "formats/aspire/sample_relion_one_image.star", tmp_path)
    assert_holds(reading(star), size(1, 200, 1.338) | ctf(*SAMPLE))


@needs_shared
@pytest.mark.parametrize("box", [64, 65])
def test_moving_by_the_origin_centres_relions_projections(box):
    shifted, centered = (
        open_particles([SHARED / f"formats/aspire/rln_proj_{box}_{name}.star"])
        for name in ("shifted", "centered")
    )
    pairs = zip(shifted.images.read(), shifted.origins.astype(int), strict=True)
    moved = [np.roll(image, origin, axis=(0, 1)) for image, origin in pairs]
    np.testing.assert_array_equal(moved, centered.images.read())


@needs_shared
def test_a_real_relion_project():
    expected = size(2374, 64, 3.54) | {"stack_count": 10, "pixels": {"polarity": "bright"}}
    assert_holds(reading(SHARED / "bgal/Extract/job009/particles.star"), expected)


def test_metadata_is_described_even_if_the_file_cannot_be_used(tmp_path):
    star = project(tmp_path)
    expected = size(4, 8, 2) | ctf(10000.5, 10100, 10, 300, 2.7, 0.1) | {"half_sets": [2, 2]}
    assert_holds(reading(star), expected | {"pixels": {"mean": images().mean()}, "warnings": []})
    (tmp_path / "Extract/job001/a.mrcs").unlink()
    assert_holds(reading(star), expected | {"pixels": None, "error": "a.mrcs was not found"})


def test_a_compressed_stack_with_bad_pixels(tmp_path):
    data = images(300)
    data[0, 0, 0] = np.nan
    path = save(tmp_path / "a.mrcs.gz", gzip.compress(mrc_bytes(data)))
    pixels = {"sampled": 256, "not_finite": 1, "first": [None, data[0, 0, 1]], "polarity": None}
    assert_holds(reading(path), {"count": 300, "pixels": pixels})
