import gzip
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest
from formats.samples import (
    OPTICS,
    assert_standard_reading,
    images,
    mrc_bytes,
    project,
    save,
    save_mrc,
    star_text,
)

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles

A = "Extract/job001/a.mrcs"
TWO_GROUPS = {label: values * 2 for label, values in OPTICS.items()} | {"rlnOpticsGroup": [9, 1]}
NO_DEFOCUS = dict.fromkeys(["rlnDefocusU", "rlnDefocusV", "rlnDefocusAngle"])


def names_only(path, names):
    return save(path, star_text(particles={"rlnImageName": names}))


def test_the_project_is_found_from_any_directory(tmp_path, monkeypatch):
    star = project(tmp_path / "one")
    project(tmp_path / "other", seed=1)
    monkeypatch.chdir(tmp_path / "other")
    particles = open_particles([".." / star.relative_to(tmp_path)])
    monkeypatch.chdir(tmp_path)
    assert_standard_reading(particles)
    assert particles.files == (star, tmp_path / "one" / A)
    assert particles.warnings == ()


def test_a_linked_star_file_leads_to_its_project(tmp_path):
    (tmp_path / "link.star").symlink_to(project(tmp_path / "one"))
    assert_standard_reading(open_particles([tmp_path / "link.star"]))


def test_datadir_comes_first_as_a_root_or_as_the_folder_of_the_stacks(tmp_path):
    star = project(tmp_path / "one", seed=1)
    project(tmp_path / "two")
    for datadir in (tmp_path / "two", tmp_path / "two/Extract/job001"):
        assert_standard_reading(open_particles([star], datadir=datadir))
    with pytest.raises(InputError, match="not a folder"):
        open_particles([star], datadir=tmp_path / "three")


def test_absolute_names_from_before_a_move(tmp_path):
    names = [f"{i}@{tmp_path}/old/{A}" for i in (1, 2, 3, 4)]
    particles = open_particles([project(tmp_path / "new", rlnImageName=names)])
    assert_standard_reading(particles)
    assert "not where" in particles.warnings[0]


def test_a_stack_that_was_compressed_since(tmp_path):
    star = project(tmp_path)
    (tmp_path / A).unlink()
    stack = save(tmp_path / f"{A}.gz", gzip.compress(mrc_bytes(images())))
    particles = open_particles([star], unpack_dir=tmp_path / "scratch")
    assert_standard_reading(particles)
    assert particles.files == (star, stack)


@pytest.mark.parametrize("absolute", [False, True])
def test_stacks_of_one_name_are_never_confused(tmp_path, absolute):
    save_mrc(tmp_path / "a/x.mrcs", images(seed=1))
    save_mrc(tmp_path / "b/x.mrcs", images(seed=2), dtype=">i2")
    start = f"{tmp_path}/" if absolute else ""
    names = [f"{i}@{start}{folder}/x.mrcs" for i, folder in ("3a", "1b", "1a", "2b")]
    star = names_only(tmp_path / "a/p.star", names)
    a, b = images(seed=1), images(seed=2)
    np.testing.assert_array_equal(open_particles([star]).images.read(), [a[2], b[0], a[0], b[1]])
    shutil.rmtree(tmp_path / "b")
    with pytest.raises(InputError, match=r"row 2: the stack \S*b/x.mrcs was not found.*--datadir"):
        open_particles([star])


def test_more_one_image_files_than_may_be_open(tmp_path):
    data = images(150)
    names = [save_mrc(tmp_path / f"{i}.mrc", data[i : i + 1]).name for i in range(150)]
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (140, limits[1]))
    try:
        read = open_particles([names_only(tmp_path / "p.star", names)]).images.read()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(read, data)


def test_a_subset_counts_over_all_inputs(tmp_path):
    data = images(12)
    paths = [save_mrc(tmp_path / f"{i}.mrcs", data[4 * i : 4 * i + 4]) for i in range(3)]
    for subset, rows in {"2-3, 11-": [1, 2, 10, 11], "-2,2,5": [0, 1, 4], "12-99": [11]}.items():
        np.testing.assert_array_equal(
            open_particles(paths, subset=subset).images.read(), data[rows]
        )


@pytest.mark.parametrize("subset", ["", "-", "a", "0-2", "3-2", "5-", "1,,2", "1:3", "1 2"])
def test_bad_subsets(tmp_path, subset):
    with pytest.raises(InputError, match="The subset"):
        open_particles([project(tmp_path)], subset=subset)


def test_a_subset_skips_bad_rows_and_keeps_row_numbers(tmp_path):
    star = project(tmp_path, rlnDefocusU=[9000, "x", 8000, "y"])
    assert open_particles([star], subset="1,3").ctf["defocus_u"].tolist() == [9000, 8000]
    with pytest.raises(InputError, match="row 4: rlnDefocusU 'y'"):
        open_particles([star], subset="3-")


def test_pixel_size_comes_from_the_flag_then_the_tables_then_the_header(tmp_path):
    star = project(tmp_path)
    stack = save_mrc(tmp_path / A, images(), pixel_size=3)
    flagged, tabled = open_particles([star], pixel_size=4), open_particles([star])
    assert (flagged.pixel_size, tabled.pixel_size) == (4, 2)
    assert "4 Å from --pixel-size, not 2 Å" in flagged.warnings[0]
    assert "not 3 Å in the header" in tabled.warnings[0]
    np.testing.assert_array_equal(flagged.origins, tabled.origins)
    assert (open_particles([stack]).pixel_size, open_particles([stack]).warnings) == (3, ())
    assert open_particles([save_mrc(stack, images())]).pixel_size is None
    assert "placeholder" in open_particles([save_mrc(stack, images(), pixel_size=1)]).warnings[0]
    with pytest.raises(InputError, match="positive"):
        open_particles([star], pixel_size=float("nan"))


def test_groups_are_joined_by_number_and_rows_overrule_them(tmp_path):
    optics = TWO_GROUPS | {"rlnVoltage": [200, 300], "rlnCtfDataAreCtfPremultiplied": [1, 0]}
    columns = {"rlnOpticsGroup": [1, 9, "09", 1], "rlnAmplitudeContrast": [0.2] * 4}
    ctf = open_particles([project(tmp_path, optics, **columns)]).ctf
    assert ctf["voltage"].tolist() == [300, 200, 200, 300]
    assert ctf["premultiplied"].tolist() == [0, 1, 1, 0]
    assert ctf["amplitude_contrast"].tolist() == [0.2] * 4


def test_when_there_is_no_ctf(tmp_path):
    assert open_particles([project(tmp_path, **NO_DEFOCUS)]).ctf is None
    assert open_particles([project(tmp_path, **dict.fromkeys(NO_DEFOCUS, (0,) * 4))]).ctf is None
    assert open_particles([project(tmp_path, {"rlnCtfDataAreCtfCorrected": [1]})]).ctf is None


def test_a_missing_second_defocus_equals_the_first(tmp_path):
    ctf = open_particles([project(tmp_path, rlnDefocusV=None, rlnDefocusAngle=None)]).ctf
    assert ctf["defocus_v"].tolist() == [10000.5, 11000, 12000, 13000]


def test_a_scale_of_zero_is_not_set(tmp_path):
    scales = {"a": [0, 0.5, 0, 2], "b": [0] * 4}
    particles = open_particles([project(tmp_path / k, rlnCtfScalefactor=scales[k]) for k in "ab"])
    assert particles.ctf["scale"].tolist() == [1, 0.5, 1, 2, 1, 1, 1, 1]
    [warning] = particles.warnings
    assert "rlnCtfScalefactor is 0 for 6 of 8" in warning


def test_micrographs_are_numbered_across_the_inputs(tmp_path):
    a = project(tmp_path / "a")
    b = project(tmp_path / "b", rlnMicrographName=["004", "1", "001", "1"])
    micrographs = open_particles([a, b]).micrographs
    assert micrographs.dtype == np.int32 and micrographs.tolist() == [0, 1, 2, 3, 3, 4, 0, 4]
    assert open_particles([a, project(tmp_path / "c", rlnMicrographName=None)]).micrographs is None


@pytest.mark.parametrize(
    ("tubes", "helical"),
    [(None, False), ([0] * 4, False), (["x"] * 4, False), ([0, 0, 1, 2], True)],
)
def test_a_tube_number_marks_filaments(tmp_path, tubes, helical):
    assert open_particles([project(tmp_path, rlnHelicalTubeID=tubes)]).helical is helical


def test_incomplete_half_sets_are_not_used(tmp_path):
    unassigned = open_particles([project(tmp_path, rlnRandomSubset=[0] * 4)])
    assert (unassigned.halves, unassigned.warnings) == (None, ())
    partial = open_particles([project(tmp_path, rlnRandomSubset=[1, 2, 0, 1])])
    assert partial.halves is None and "row 3: rlnRandomSubset '0'" in partial.warnings[0]


def with_name(name):
    return {"rlnImageName": [f"1@{A}", name, f"3@{A}", f"4@{A}"]}


IN_BOTH = {"rlnOpticsGroup": [1, 1, 9, 9]}
REFUSED = {
    "row 2: rlnImageName '5@.* past the end.*holds 4 images": ({}, with_name(f"5@{A}")),
    "row 2: rlnImageName '0@.* counted from 1": ({}, with_name(f"0@{A}")),
    "row 2: rlnImageName '-1@.* counted from 1": ({}, with_name(f"-1@{A}")),
    "row 2: .* has no index.*subtomograms": ({}, with_name(A)),
    "half a CTF.*lacks rlnVoltage": ({"rlnVoltage": None}, {}),
    "half a CTF.*lacks rlnDefocusU": ({}, {"rlnDefocusU": None}),
    "half a CTF.*lacks rlnDefocusAngle": ({}, {"rlnDefocusAngle": None}),
    "row 3: rlnDefocusV '1,5' is not a usable": ({}, {"rlnDefocusV": [1, 2, "1,5", 4]}),
    "row 1: rlnOriginXAngst 'nan'": ({}, {"rlnOriginXAngst": ["nan"] * 4}),
    "row 2: rlnDefocusU '1_0'": ({}, {"rlnDefocusU": [1, "1_0", 3, 4]}),
    "row 2: rlnCtfScalefactor '-1' is not a positive": ({}, {"rlnCtfScalefactor": [1, -1, 0, 1]}),
    "look like µm": ({}, {"rlnDefocusU": [1.1, 1.2, 1.3, 1.4]}),
    "row 1 of the optics table: rlnVoltage '300000' .* kV": ({"rlnVoltage": [300000]}, {}),
    "rlnAmplitudeContrast '10' is not a fraction": ({"rlnAmplitudeContrast": [10]}, {}),
    "row 4: rlnOpticsGroup '2' is not in the optics": ({}, {"rlnOpticsGroup": [1, 1, 1, 2]}),
    "its own number": (TWO_GROUPS | {"rlnOpticsGroup": [1, 1]}, {}),
    "no rlnOpticsGroup column": (TWO_GROUPS, {"rlnOpticsGroup": None}),
    "row 1, but 3 Å in .*row 3": (TWO_GROUPS | {"rlnImagePixelSize": [3, 2]}, IN_BOTH),
    "Corrected '1' differs": (TWO_GROUPS | {"rlnCtfDataAreCtfCorrected": [1, 0]}, IN_BOTH),
    "rlnImagePixelSize '-2' must be positive": ({"rlnImagePixelSize": [-2]}, {}),
    "Give --pixel-size": ({"rlnImagePixelSize": None}, {}),
    "rlnImageSize '16' is not the box": ({"rlnImageSize": [16]}, {}),
    "subtomograms": ({"rlnImageDimensionality": [3]}, {}),
    "tomography": ({}, {"rlnTomoName": ["TS_01"] * 4}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_right_is_refused(tmp_path, message):
    optics, columns = REFUSED[message]
    with pytest.raises(InputError, match=f"particles.star.*{message}"):
        open_particles([project(tmp_path, optics, **columns)])


def test_inputs_that_do_not_belong_together(tmp_path):
    star, bare = project(tmp_path), save_mrc(tmp_path / "b.mrcs", images(), pixel_size=2)
    for paths, message in [
        ([], "No input"),
        ([bare, bare], "given twice"),
        ([star, bare], "particles.star has an uncorrected CTF, but .*b.mrcs does not"),
        ([bare, save_mrc(tmp_path / "c.mrcs", images(4, 9))], "Mixed box sizes: 8 .* but 9"),
        ([bare, save_mrc(tmp_path / "d.mrcs", images(), pixel_size=3)], "Mixed pixel sizes"),
        ([save(tmp_path / "spca.h5", b"\x89HDF\r\n\x1a\n")], "HDF5"),
    ]:
        with pytest.raises(InputError, match=message):
            open_particles(paths)


def test_bytes_after_the_last_image_draw_a_warning(tmp_path):
    particles = open_particles([save(tmp_path / "a.mrcs", mrc_bytes(images()) + bytes(256))])
    assert "256 bytes after its 4 images" in particles.warnings[0]


def test_reading_does_not_import_pandas():
    code = "import sys, smhdenoise.formats.inputs.describe; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
