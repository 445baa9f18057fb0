"""RELION's own programs on what smhdenoise writes."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile

from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.settings import Settings

PROGRAMS = ("relion_stack_create", "relion_pipeliner", "relion_refine")
pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, PROGRAMS)), reason="needs RELION's programs on the PATH"
)

PARTICLES, RAW = "Extract/job001/particles.star", "Extract/job001/particles.mrcs"
JOB = """
data_job
_rlnJobType 99
_rlnJobIsContinue 0

data_joboptions_values
loop_
_rlnJobOptionVariable #1
_rlnJobOptionValue #2
fn_exe smhdenoise-relion
in_part {particles}
param1_label min_score
param1_value 0
param2_label landmarks
param2_value 0
nr_threads 1
other_args "--no-volume --no-report"

"""


def relion(project, line):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        f"relion_{line}".split(),
        cwd=project,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def assert_relion_reads(project, star, stack):
    """That RELION, started in `project`, finds in `star` the images of `stack`."""
    relion(project, f"stack_create --i {star} --o read")
    expected = mrcfile.read(project / stack)
    assert expected.std() > 0
    np.testing.assert_array_equal(mrcfile.read(project / "read.mrcs"), expected)


@pytest.fixture(scope="module")
def extracted(cli, tmp_path_factory):
    """A project with one extraction job. Do not change."""
    root = tmp_path_factory.mktemp("extracted")
    cli("simulate", "-o", (root / RAW).parent, "-n", 64, "--box", 24, "--snr", 2, "--ctf")
    star = root / PARTICLES
    star.write_text(star.read_text().replace("@particles.mrcs", f"@{RAW}"))
    (root / "default_pipeline.star").write_text(
        "data_pipeline_general\n\n_rlnPipeLineJobCounter 2\n"
    )
    return root


@pytest.fixture
def project(extracted, tmp_path):
    return shutil.copytree(extracted, tmp_path / "project")


@pytest.fixture
def run(cli, tiny_flags):
    def run(source, out, *flags):
        return cli("run", source, "-o", out, *tiny_flags, *flags).stderr

    return run


def test_an_external_job_and_a_classification_of_what_it_keeps(project):
    job = "External/job002"
    (project / "external.star").write_text(JOB.format(particles=PARTICLES))
    relion(project, "pipeliner --addJobFromStar external.star")
    relion(project, f"pipeliner --RunJobs {job}/ --sec_wait_after 0")
    assert (project / job / "RELION_JOB_EXIT_SUCCESS").exists()
    assert (project / job / "default_pipeline.star").exists()
    nodes = starfile.read(project / "default_pipeline.star")["pipeline_nodes"]
    assert {f"{job}/denoised.star", f"{job}/kept.star"} <= set(nodes["rlnPipeLineNodeName"])
    assert_relion_reads(project, f"{job}/denoised.star", f"{job}/denoised.mrcs")
    assert_relion_reads(project, f"{job}/kept.star", RAW)

    (project / "Class2D").mkdir()
    relion(
        project,
        f"refine --i {job}/kept.star --o Class2D/run --K 2 --iter 2 --ctf --particle_diameter 240 "
        "--psi_step 30 --offset_range 1 --offset_step 2 --oversampling 0 --dont_check_norm "
        "--random_seed 1 --j 1",
    )
    rows = starfile.read(project / "Class2D/run_it002_data.star")["particles"]
    assert len(rows) == 64 and set(rows["rlnClassNumber"]) <= {1, 2}
    averages = mrcfile.read(project / "Class2D/run_it002_classes.mrcs")
    mean = mrcfile.read(project / job / "denoised.mrcs").mean(0)
    assert np.corrcoef(averages.sum(0).ravel(), mean.ravel())[0, 1] > 0.5


@pytest.mark.parametrize("above", ["plain", "grid#2", "my data"])
def test_an_output_folder_outside_the_project(cli, run, extracted, tmp_path, above):
    project, out = (
        shutil.copytree(extracted, tmp_path / above / "project"),
        tmp_path / above / "out",
    )
    run(project / PARTICLES, out)
    assert_relion_reads(project, "../out/denoised.star", out / "denoised.mrcs")
    cli("select", out / "denoised.star", "-o", out / "kept.star", "--min-score", 0)
    assert_relion_reads(project, "../out/kept.star", RAW)


def test_a_moved_project(cli, run, project, tmp_path):
    run(project / PARTICLES, project / "Denoise/first", "--datadir", project)
    moved = project.rename(tmp_path / "moved")
    out = moved / "Denoise/first"
    assert_relion_reads(moved, "Denoise/first/denoised.star", out / "denoised.mrcs")
    assert run(moved / PARTICLES, out, "--datadir", moved).count("already done") == 4
    cli("select", out / "denoised.star", "-o", moved / "kept.star", "--min-score", 0)
    assert_relion_reads(moved, "kept.star", RAW)


def test_a_copied_project(cli, run, project, tmp_path):
    run(project / PARTICLES, project / "out")
    copy = shutil.copytree(project, tmp_path / "copy", copy_function=shutil.copy)
    assert run(copy / PARTICLES, copy / "out").count("already done") == 4
    for images in ("raw", "denoised"):
        flags = ["--min-score", 0, "--images", images]
        cli("select", copy / "out/denoised.star", "-o", copy / f"{images}.star", *flags)
    shutil.rmtree(project)
    assert_relion_reads(copy, "out/denoised.star", "out/denoised.mrcs")
    assert_relion_reads(copy, "denoised.star", "out/denoised.mrcs")
    assert_relion_reads(copy, "raw.star", RAW)


@pytest.mark.parametrize(("name", "size"), [("a.mrcs", 2.5), ("a.mrcs", None), ("a.mrc", 2.5)])
def test_a_bare_stack(cli, run, project, name, size):
    mrcfile.write(project / name, mrcfile.read(project / RAW), voxel_size=size)
    run(project / name, project / "out")
    assert_relion_reads(project, "out/denoised.star", "out/denoised.mrcs")
    cli("select", project / "out/denoised.star", "-o", project / "kept.star", "--min-score", 0)
    assert_relion_reads(project, "kept.star", RAW)
    for star in ("out/denoised.star", "kept.star"):
        reading = json.loads(cli("info", project / star, "--json").stdout)
        facts = [reading[key] for key in ("has_ctf", "ctf_corrected", "pixel_size")]
        assert facts == [False, False, size]


def test_a_simulation_without_a_ctf(tiny_star, tmp_path):
    copy = shutil.copytree(tiny_star.parent, tmp_path / "picks")
    assert_relion_reads(copy, "particles.star", "particles.mrcs")


def test_a_denoised_stack_that_ends_in_mrc(cli, tiny_run, project):
    cli("reconstruct", tiny_run / "filtered.h5", "-o", project / "out/a.mrc")
    assert_relion_reads(project, "out/a.star", "out/a.mrc")


@pytest.mark.parametrize("name", ["C5", "D3", "D4", "T", "O", "I", "I1", "I2", "I3", "I4"])
def test_each_point_group_has_relions_frame(tmp_path, name):
    printed = relion(tmp_path, f"refine --sym {name} --print_symmetry_ops")
    matrices = [part.split()[:9] for part in re.split(r"R\(\d+\)=", printed)[1:]]
    theirs, ours = np.array(matrices, float), point_group(Settings(symmetry=name).symmetry)
    assert len(theirs) == len(ours)
    assert np.abs(theirs[:, None] - ours.reshape(-1, 9)).max(axis=2).min(axis=1).max() < 1e-3


@pytest.mark.parametrize("pixel_size", [2.0, None])
def test_a_refinement_starts_from_the_external_jobs_map_and_poses(cli, tmp_path, pixel_size):
    """The box is large enough for the volume to be held binned."""
    box = 144
    cli("simulate", "-o", tmp_path, "-n", 160, "--box", box, "--snr", 0.5, "--shift", 0.03)
    mrcfile.write(tmp_path / "a.mrcs", mrcfile.read(tmp_path / "particles.mrcs"), False, pixel_size)
    job = [
        Path(sys.executable).with_name("smhdenoise-relion"),
        "--o",
        "job",
        "--in_parts",
        "a.mrcs",
    ]
    subprocess.run([*job, "--band", "0.15", "--j", "1", "--no-report"], cwd=tmp_path, check=True)

    volume, poses, size = "job/denoised_volume.mrc", "job/denoised_poses.star", pixel_size or 1
    relion(tmp_path, f"project --i {volume} --ang {poses} --o views --angpix {size}")
    views, clean = (mrcfile.read(tmp_path / name) for name in ("views.mrcs", "clean.mrcs"))
    assert np.corrcoef(views.ravel(), clean.ravel())[0, 1] > 0.95
    assert np.vdot(views, clean) / np.vdot(views, views) == pytest.approx(1, abs=0.1)
    relion(
        tmp_path,
        f"refine --i {poses} --ref {volume} --o job/run --iter 1 --skip_align --pad 1 "
        f"--ini_high {12 * size} --particle_diameter {0.9 * box * size} --dont_check_norm --j 1",
    )
    refined, start = (mrcfile.read(tmp_path / p) for p in ("job/run_it001_class001.mrc", volume))
    assert np.vdot(refined, start) / np.vdot(start, start) == pytest.approx(1, abs=0.1)
