import numpy as np
import pytest
from formats.samples import OPTICS, findings, images, particle_columns, save, save_mrc, star_text
from formats.test_denoised_star import SCORES, denoise, selected, tables

from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.outputs.poses_star import write_poses_star

ANGLES = np.arange(12.0).reshape(4, 3) * 10
ORIGINS = np.array([[1, -2], [0.5, 0], [0, 0], [-3, 1.25]])


def project(root, stack="Extract/a.mrcs", **columns):
    save_mrc(root / stack.partition(":")[0], images())
    particles = particle_columns(stack) | columns
    return save(root / "Extract/particles.star", star_text(optics=OPTICS, particles=particles))


def posed(source, folder, coordinates=None):
    particles, final = open_particles([source]), folder / "a_poses.star"
    folder.mkdir(parents=True, exist_ok=True)
    found = {"findings": findings(SCORES, coordinates), "angles": ANGLES, "origins": ORIGINS}
    write_poses_star(
        final, particles.metadata, final=final, pixel_size=particles.pixel_size, **found
    )
    return final


def test_the_poses_read_back_and_nothing_is_lost(tmp_path):
    stale = dict.fromkeys(["rlnOriginX", "rlnAnglePsi", "rlnAnglePsiPrior", "smhMode2"], "7777")
    star = project(tmp_path, **stale)
    path = posed(star, tmp_path / "out", coordinates=np.ones((4, 1)))
    read = open_particles([path])
    np.testing.assert_array_equal(read.angles, ANGLES)
    np.testing.assert_array_equal(read.origins, ORIGINS)
    np.testing.assert_array_equal(read.images.read(), images())
    after = tables(path)["particles"]
    assert after["rlnOriginXAngst"] == ["-4", "0", "0", "2.5"]
    assert after.keys() & {*stale, "smhMode1"} == {"rlnAnglePsi", "smhMode1"}
    for label, values in tables(star)["particles"].items():
        assert after.get(f"smhPrevious{label[3:]}", after.get(label)) == values


def test_without_a_pixel_size_the_origins_are_in_pixels(tmp_path):
    save_mrc(tmp_path / "a.mrcs", images())
    columns = {
        "rlnImageName": particle_columns("a.mrcs")["rlnImageName"],
        "rlnOriginXAngst": "7777",
    }
    path = posed(save(tmp_path / "a.star", star_text(particles=columns)), tmp_path / "out")
    after = tables(path)["particles"]
    assert after["rlnOriginX"] == after["rlnOriginXAngst"] == ["-2", "0", "0", "1.25"]


@pytest.mark.parametrize(
    ("root", "marked", "folder", "absolute"),
    [
        ("project", True, "project/External/job002", False),
        ("project", True, "elsewhere", True),
        ("project", False, "project/out", False),
        ("grid#2", False, "grid#2/out", False),
    ],
)
def test_relion_finds_the_raw_images(tmp_path, root, marked, folder, absolute):
    star = project(tmp_path / root, "Extract/a.mrc:mrcs")
    if marked:
        save(tmp_path / root / "default_pipeline.star", "")
    names = tables(posed(star, tmp_path / folder))["particles"]["rlnImageName"]
    assert names[1] == f"000002@{f'{tmp_path / root}/' * absolute}Extract/a.mrc:mrcs"


def test_names_stay_where_the_stacks_are_on_another_machine(tmp_path):
    metadata, path = open_particles([project(tmp_path)]).metadata, tmp_path / "poses.star"
    (tmp_path / "Extract/a.mrcs").unlink()
    found = {"findings": findings(SCORES), "angles": ANGLES, "origins": ORIGINS, "pixel_size": 2}
    write_poses_star(path, metadata, final=path, **found)
    assert tables(path)["particles"]["rlnImageName"][0] == "000001@Extract/a.mrcs"


def test_select_undoes_nothing_of_an_earlier_run(tmp_path):
    """The images that were posed here are those that the earlier run denoised and aligned."""
    first = denoise([project(tmp_path)], tmp_path / "first", ctf_removed=True, aligned=True)
    kept = open_particles([selected(posed(first, tmp_path / "second"), tmp_path / "kept.star")])
    np.testing.assert_array_equal(kept.images.read(), images() + 1)
    np.testing.assert_array_equal(kept.origins, ORIGINS)
    assert kept.ctf is None


def test_denoising_again_sets_the_old_modes_aside(tmp_path):
    first = denoise([project(tmp_path)], tmp_path / "first", coordinates=np.ones((4, 2)))
    after = tables(denoise([first], tmp_path / "second", coordinates=np.zeros((4, 1))))["particles"]
    modes = {label: values[0] for label, values in after.items() if "Mode" in label}
    assert modes == {"smhMode1": "0", "smhPreviousMode1": "1", "smhPreviousMode2": "1"}
