"""The paths that written STAR files give for their stacks. These tests need no RELION."""

import os
import shutil

import pytest
from formats.samples import cs_fields, images, project, save, save_cs, save_mrc
from formats.test_denoised_star import denoise, selected, tables
from formats.test_poses_star import posed

RAW = "Extract/job001/a.mrcs"


def stack(star, label="rlnImageName"):
    [path] = {name.partition("@")[2] for name in tables(star)["particles"][label]}
    return path


def mark(*folders):
    for folder in folders:
        save(folder / "default_pipeline.star", "")


def later(path, than):
    os.utime(path, (than.stat().st_mtime + 5,) * 2)


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("folder", ["External/job002", "out", "a/b/c/d"])
def test_names_start_from_the_project(tmp_path, folder, marked):
    if marked:
        mark(tmp_path, tmp_path / "External/job002")
    denoised = denoise([project(tmp_path)], tmp_path / folder)
    assert stack(denoised) == f"{folder}/denoised.mrcs"
    assert stack(selected(denoised, tmp_path / "Select/a.star")) == RAW
    assert stack(selected(denoised, tmp_path / "Select/b.star", 0, "denoised")) == stack(denoised)


def test_a_job_on_another_disk_and_a_project_behind_a_link(tmp_path):
    star = project(tmp_path / "project")
    mark(tmp_path / "project", tmp_path / "scratch/job002")
    (tmp_path / "project/External").symlink_to(tmp_path / "scratch")
    (tmp_path / "link").symlink_to(tmp_path / "project")
    denoised = denoise([star], tmp_path / "link/External/job002")
    assert stack(denoised) == "External/job002/denoised.mrcs"
    assert stack(selected(denoised, denoised.with_name("kept.star"))) == RAW


def test_a_pipeline_file_far_above_does_not_claim_the_project(tmp_path):
    mark(tmp_path)
    denoised = denoise([project(tmp_path / "project")], tmp_path / "project/out")
    assert stack(denoised) == str(tmp_path / "project/out/denoised.mrcs")


@pytest.mark.parametrize(("above", "expected"), [("a", "{}/a/out"), ("grid#2", "../out")])
def test_outside_the_project(tmp_path, above, expected):
    denoised = denoise([project(tmp_path / above / "project")], tmp_path / above / "out")
    assert stack(denoised) == f"{expected.format(tmp_path)}/denoised.mrcs"


def test_a_path_that_relion_must_misread_is_reported(cli, tiny_run, tmp_path):
    result = cli("reconstruct", tiny_run / "filtered.h5", "-o", tmp_path / "12:30/a.mrcs")
    assert f"RELION cannot open {tmp_path}/12:30/a.mrcs" in result.stderr


def test_every_file_marks_a_stack_that_ends_in_mrc(tmp_path):
    save_mrc(tmp_path / "J1/extract/a.mrc", images())
    source = save_cs(tmp_path / "J1/particles.cs", cs_fields())
    denoised, poses = denoise([source], tmp_path / "out"), posed(source, tmp_path / "out")
    kept = selected(denoised, tmp_path / "kept.star")
    names = {stack(denoised, "rlnImageOriginalName"), stack(poses), stack(kept)}
    assert names == {"J1/extract/a.mrc:mrcs"}


@pytest.mark.parametrize("original", ["intact", "gone", "replaced"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_selection_in_a_copy_names_the_copys_stacks(tmp_path, original, bare):
    old, new = tmp_path / "old", tmp_path / "new"
    star = project(old)
    denoise([old / RAW if bare else star], old / "out")
    shutil.copytree(old, new)
    denoised = new / "out/denoised.star"
    if original == "gone":
        shutil.rmtree(old)
    elif original == "replaced":
        later(save_mrc(old / RAW, images(seed=1)), than=denoised)
    assert stack(selected(denoised, tmp_path / "a.star")) == str(new / RAW)
    kept = selected(denoised, tmp_path / "b.star", 0, "denoised")
    assert stack(kept) == str(new / "out/denoised.mrcs")


def test_a_copy_is_followed_from_a_file_with_absolute_names_and_no_style(tmp_path):
    """Such are the files of version 0.1.0."""
    old, new = tmp_path / "old", tmp_path / "new"
    denoised = denoise([project(old)], old / "out")
    text = denoised.read_text().replace("@out/", f"@{old}/out/")
    save(denoised, text.replace("_smhNameStyle", "_smhUnused"))
    denoised = shutil.copytree(old, new) / "out/denoised.star"
    assert stack(selected(denoised, new / "a.star")) == RAW
    assert stack(selected(denoised, new / "b.star", 0, "denoised")) == "out/denoised.mrcs"


def test_another_project_with_the_same_names_is_no_copy(tmp_path):
    project(tmp_path / "other", seed=1)
    mark(tmp_path / "other")
    denoised = denoise([project(tmp_path / "ours")], tmp_path / "other/out")
    kept = selected(denoised, tmp_path / "other/kept.star")
    assert stack(kept) == str(tmp_path / "ours" / RAW)


def test_a_renamed_run_keeps_its_own_stack(tmp_path):
    star = project(tmp_path)
    earlier = denoise([star], tmp_path / "out").parent.rename(tmp_path / "earlier")
    denoise([star], tmp_path / "out")
    kept = selected(earlier / "denoised.star", tmp_path / "kept.star", 0, "denoised")
    assert stack(kept) == "earlier/denoised.mrcs"


def test_a_second_run_is_not_taken_for_its_own_input(tmp_path):
    old = tmp_path / "old"
    denoise([project(old)], old / "first")
    denoise([old / "first/denoised.mrcs"], old / "second")
    new = old.rename(tmp_path / "new")
    kept = selected(new / "second/denoised.star", tmp_path / "kept.star")
    assert stack(kept) == str(new / "first/denoised.mrcs")


def test_names_for_aspire_and_cryodrgn_pass_to_selections(cli, tiny_star, tiny_flags, tmp_path):
    raw, out = shutil.copy(tiny_star.with_suffix(".mrcs"), tmp_path / "a.mrc"), tmp_path / "out"
    mark(tmp_path)
    cli("run", raw, "-o", out, *tiny_flags, "--names", "folder")
    assert stack(out / "denoised.star") == "denoised.mrcs"
    assert stack(selected(out / "denoised.star", out / "a.star")) == str(raw)
    assert stack(selected(out / "denoised.star", tmp_path / "b.star")) == "a.mrc"
    assert stack(selected(out / "denoised.star", out / "c.star", 0, "denoised")) == "denoised.mrcs"


def test_the_poses_of_a_copied_stage_file_name_the_copy(cli, volume_star, volume_run, tmp_path):
    copy = shutil.copytree(volume_star.parent, tmp_path / volume_star.parent.name)
    shutil.copy(volume_run / "filtered.h5", tmp_path)
    cli("reconstruct", tmp_path / "filtered.h5", "-o", tmp_path / "a.mrcs")
    assert stack(tmp_path / "a_poses.star") == str(copy / "particles.mrcs")


def assert_splits_on_white_space(star):
    """That a reader which knows no quotes, as cryoDRGN's, finds one value for each label."""
    labels = 0
    for words in map(str.split, star.read_text().splitlines()):
        if words == ["loop_"]:
            labels = 0
        elif words and words[0].startswith("_"):
            labels += 1
        elif words and not words[0].startswith(("#", "data_")):
            assert len(words) == labels and not any(word[0] in "\"'" for word in words), words


@pytest.mark.parametrize("style", ["relion", "folder"])
@pytest.mark.parametrize("bare", [False, True])
def test_a_space_in_the_projects_path_stays_out_of_the_files(
    cli, tiny_star, tiny_flags, tmp_path, style, bare
):
    root = tmp_path / "my data 100%25"
    picks = shutil.copytree(tiny_star.parent, root / "picks")
    mark(root)
    source = picks / ("particles.mrcs" if bare else "particles.star")
    cli("run", source, "-o", root / "out", *tiny_flags, "--names", style)
    denoised = root / "out/denoised.star"
    raw, clean = (selected(denoised, root / f"out/{k}.star", 0, k) for k in ("raw", "denoised"))
    for star in (denoised, raw, clean):
        assert_splits_on_white_space(star)
    start = root if style == "relion" else root / "out"
    assert (start / stack(raw)).samefile(picks / "particles.mrcs")
    assert (start / stack(clean)).samefile(root / "out/denoised.mrcs")


def test_a_raw_directory_that_an_earlier_release_quoted_is_still_followed(tmp_path):
    root = tmp_path / "my data 100%25"
    denoised = denoise([project(root)], tmp_path / "far/away/out")
    assert root.as_uri() in denoised.read_text()
    save(denoised, denoised.read_text().replace(root.as_uri(), f'"{root}"'))
    assert stack(selected(denoised, root / "kept.star")) == RAW
