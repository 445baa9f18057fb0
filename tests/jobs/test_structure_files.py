"""The maps and the poses under the rules that hold for every output."""

import json
import shutil

import mrcfile
import pytest
import starfile

from smhdenoise.cli import relion
from smhdenoise.errors import InputError
from smhdenoise.jobs import structure_files
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.volumes.census import MOST_MOLECULES
from smhdenoise.settings import OPTIONS

MAPS = ["denoised_volume.mrc", "denoised_mode1.mrc"]
SERIES = [f"denoised_series{k:02}.mrc" for k in range(1, 11)]
VIEWS = "denoised_views.mrcs"
EXTRAS = [*MAPS, *SERIES, "denoised_poses.star", VIEWS]
RESULTS = {"denoised.mrcs", "denoised.star", "model.h5", "config.yaml", "summary.json", *EXTRAS}


def state(directory):
    return {path.name: path.stat().st_mtime_ns for path in directory.iterdir()}


def summary(directory):
    return json.loads((directory / "summary.json").read_text())


def assert_same_files(directory, other, names):
    for name in names:
        assert (directory / name).read_bytes() == (other / name).read_bytes(), name


@pytest.fixture
def out(cli, volume_run, volume_star, volume_flags, tmp_path):
    """A finished run with a volume that a test may change."""
    out = shutil.copytree(volume_run, tmp_path / "out")
    cli("run", volume_star, "-o", out, *volume_flags)
    return out


@pytest.fixture
def rerun(cli, volume_star, volume_flags, out):
    """Runs again in `out`. Returns the messages, and the names of the files that changed."""

    def rerun(*flags, status=0):
        before = state(out)
        result = cli("run", volume_star, "-o", out, *volume_flags, *flags, status=status)
        return result.stderr, {name for name, _ in before.items() ^ state(out).items()}

    return rerun


def test_what_a_run_leaves(volume_run):
    assert set(state(volume_run)) == RESULTS | {"spca.h5", "harmonics.h5", "filtered.h5"}
    assert summary(volume_run)["stages"]["reconstruct"]["volume_files"] == EXTRAS[:-1]
    assert summary(volume_run)["stages"]["reconstruct"]["view_files"] == [VIEWS]
    assert summary(volume_run)["files"].keys() == RESULTS - {"summary.json"}
    for name in MAPS:
        assert mrcfile.validate(str(volume_run / name))
        with mrcfile.open(volume_run / name) as file:
            assert file.is_volume() and file.voxel_size.tolist() == (10, 10, 10)


def test_there_are_names_for_all_that_can_be_found():
    names = structure_files.possible_names("a")
    assert f"a_mode{OPTIONS['modes'].kind.high}.mrc" in names
    assert f"a_volume{2 * MOST_MOLECULES - 1}.mrc" in names  # half-sets share only their first


def test_stages_one_by_one_on_two_threads_give_the_same_bits(
    cli, volume_star, volume_run, tmp_path
):
    cli("spca", volume_star, "-o", tmp_path / "a.h5", "-j", 2)
    cli("harmonics", tmp_path / "a.h5", "-o", tmp_path / "b.h5", "-j", 2)
    cli("filter", tmp_path / "b.h5", "-o", tmp_path / "c.h5", "--modes", 1, "-j", 2)
    cli("reconstruct", tmp_path / "c.h5", "-o", tmp_path / "denoised.mrcs", "-j", 2)
    assert_same_files(tmp_path, volume_run, ["denoised.mrcs", *EXTRAS])
    table = (tmp_path / "denoised.star").read_text().replace(str(tmp_path), str(volume_run))
    assert table == (volume_run / "denoised.star").read_text()


def test_the_options_of_the_stack_change_neither_maps_nor_poses(rerun, out, volume_run):
    assert rerun("--invert", "--align", "--ctf", "keep", "--float16", "--overwrite")[1] == RESULTS
    assert_same_files(out, volume_run, EXTRAS[:-1])
    assert (mrcfile.read(out / VIEWS) == -mrcfile.read(volume_run / VIEWS)).all()


@pytest.mark.parametrize("name", [*MAPS, *EXTRAS[-3:]])
def test_a_missing_or_changed_file_is_noticed(rerun, out, volume_run, name):
    assert rerun()[1] == set()
    (out / name).unlink()
    assert rerun()[1] == RESULTS
    (out / name).write_bytes((out / name).read_bytes()[:-4])
    messages, changed = rerun(status=1)
    assert f"{name} has changed" in messages and not changed
    assert rerun("--overwrite")[1] == RESULTS
    assert_same_files(out, volume_run, EXTRAS)


def test_the_report_leaves_the_files_listed(rerun, out, monkeypatch):
    monkeypatch.setattr("smhdenoise.report.page.render", lambda _: "page")
    assert rerun("--report")[1] == {"report.html", "summary.json"}
    assert rerun("--report")[1] == set()


def test_stale_files_go_only_with_overwrite(rerun, out):
    shutil.copy(out / "denoised_mode1.mrc", out / "denoised_mode2.mrc")
    messages, changed = rerun(status=1)
    assert "denoised_mode2.mrc is not a result of this run" in messages and not changed
    rerun("--overwrite")
    assert {name for name in state(out) if "_" in name} == set(EXTRAS)
    assert not rerun("--method", "wiener", status=1)[1]
    rerun("--method", "wiener", "--overwrite")
    assert {name for name in [*state(out), *summary(out)["files"]] if "_" in name} == {VIEWS}
    assert "smhMode1" not in (out / "denoised.star").read_text()


def test_reconstruct_guards_and_retires_the_files_of_its_name(cli, volume_run, tiny_run, tmp_path):
    (tmp_path / "x_half2.mrc").write_text("mine")
    command = ["reconstruct", volume_run / "filtered.h5", "-o", tmp_path / "x.mrcs"]
    assert "x_half2.mrc exists" in cli(*command, status=1).stderr
    cli(*command, "--overwrite")
    assert set(state(tmp_path)) == {
        "x.mrcs",
        "x.star",
        *(n.replace("denoised", "x") for n in EXTRAS),
    }
    cli("reconstruct", tiny_run / "filtered.h5", "-o", tmp_path / "x.mrcs", "--overwrite")
    assert set(state(tmp_path)) == {"x.mrcs", "x.star"}


def test_long_names_stay_apart(cli, volume_run, tmp_path):
    cli("reconstruct", volume_run / "filtered.h5", "-o", tmp_path / f"{'x' * 120}.mrcs")
    assert len(state(tmp_path)) == 2 + len(EXTRAS)


def test_a_failure_leaves_the_old_files(rerun, monkeypatch):
    def fail(*_):
        raise InputError("no luck")

    monkeypatch.setattr(Reconstruction, "run", fail)
    assert rerun("--invert", "--overwrite", status=1)[1] == set()


def test_the_poses_as_an_input_are_never_replaced(cli, out):
    before = state(out)
    result = cli("run", out / "denoised_poses.star", "-o", out, "--overwrite", status=1)
    assert "is an input" in result.stderr and state(out) == before


def test_relions_job_offers_the_poses_and_the_volume(volume_star, out):
    relion._job(out, {"in_parts": str(volume_star), "modes": "1", "no_report": ""})
    nodes = starfile.read(out / "RELION_OUTPUT_NODES.star", always_dict=True)["output_nodes"]
    assert nodes.to_numpy().tolist()[1:] == [
        [str(out / "denoised_poses.star"), 3, "ParticleGroupMetadata.star.relion"],
        [str(out / "denoised_volume.mrc"), 6, "DensityMap.mrc.relion"],
    ]


@pytest.mark.parametrize("name", ["denoised.star", "denoised_poses.star"])
@pytest.mark.parametrize(
    ("flags", "low", "high"),
    [
        ("--mode 1 0.3:", 0.3, 99),
        ("--mode 1 :-0.3", -99, -0.3),
        ("--mode 1 -1.5:-.2", -1.5, -0.2),
        ("--mode 1 -2: --mode 1 :0.4", -2, 0.4),
    ],
)
def test_select_keeps_a_range_of_a_mode(cli, volume_run, tmp_path, name, flags, low, high):
    cli("select", volume_run / name, *flags.split(), "-o", tmp_path / "a.star", "--min-score", 0)
    rows, kept = (starfile.read(p)["particles"] for p in (volume_run / name, tmp_path / "a.star"))
    expected = rows[rows["smhMode1"].between(low, high)]
    assert 0 < len(kept) < len(rows)
    for label in ("smhMode1", "rlnAngleRot", "rlnOriginXAngst"):
        assert kept[label].tolist() == expected[label].tolist()
    assert kept["rlnImageName"].str.endswith("particles.mrcs").all()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        *((f"--mode 1 {text}", 2, "not a range") for text in (":", "1", "1:2:3", "1,5:", "nan:")),
        ("--mode 1 2:1", 2, "lower end first"),
        ("--mode 0 1:", 2, "--mode"),
        ("--mode 2 1:", 1, "only smhMode1"),
        ("--mode 1 50:", 1, "Widen the range"),
        ("--images denoised", 1, "names the raw images alone"),
    ],
)
def test_select_refuses(cli, volume_run, tmp_path, flags, status, message):
    command = ["select", volume_run / "denoised_poses.star", "-o", tmp_path / "a.star"]
    assert message in cli(*command, *flags.split(), status=status).stderr
    assert state(tmp_path) == {}


def test_select_says_why_there_are_no_modes(cli, tiny_run, tmp_path):
    command = ["select", tiny_run / "denoised.star", "-o", tmp_path / "a.star", "--mode", 1, "0:"]
    assert "found no modes" in cli(*command, status=1).stderr
