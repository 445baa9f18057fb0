"""The written maps and poses, against the simulation's own projector and its truth."""

import json

import mrcfile
import numpy as np
import pytest
import starfile
from scipy import ndimage
from scipy.spatial.transform import Rotation
from scipy.stats import mannwhitneyu

from smhdenoise.formats import stagefile
from smhdenoise.pipeline.reconstruct import structure
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.simulation import phantom
from smhdenoise.simulation.projector import Projector, rotation_matrices

ANGLES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]


def rows(path):
    return starfile.read(path)["particles"]


def projected(directory, name="volume", box=32):
    """A written map at the written poses, from nothing but the files."""
    tables = starfile.read(directory / "denoised_poses.star")
    particles, pixel_size = tables["particles"], tables["optics"]["rlnImagePixelSize"][0]
    origins = particles[["rlnOriginYAngst", "rlnOriginXAngst"]].to_numpy() / pixel_size
    volume = mrcfile.read(directory / f"denoised_{name}.mrc")
    spectra = Projector(volume, box).spectra(particles[ANGLES].to_numpy(), -origins)
    # The projector keeps the map's sum, and a binned map has fewer voxels to sum.
    return np.fft.irfft2(spectra, (box, box)) * (box / len(volume)) ** 2


def snr_db(estimate, truth):
    """No scale is fitted. Each image's mean is left out, which the CTF all but removes."""
    estimate, truth = (x - x.mean(axis=(1, 2), keepdims=True) for x in (estimate, truth))
    return 10 * np.log10((truth**2).sum() / ((estimate - truth) ** 2).sum())


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def degrees_off(found, given, group=np.eye(3)[None]):  # noqa: B008
    """Between the rotations of two tables, for each row, up to a symmetry."""
    first, second = (rotation_matrices(table[ANGLES].to_numpy()) for table in (found, given))
    traces = np.einsum("nij,nik,gkj->ng", first, second, group).max(axis=1)
    return np.degrees(np.arccos(((traces - 1) / 2).clip(-1, 1)))


@pytest.fixture
def simulated_run(cli, tmp_path):
    """Simulates in `tmp_path`, runs in `out` there, and returns that."""

    def run(conditions, flags, volume=None):
        if volume is not None:
            mrcfile.write(tmp_path / "map.mrc", volume.astype("f4"))
            conditions += f" --map {tmp_path / 'map.mrc'}"
        cli("simulate", "-o", tmp_path, *conditions.split())
        cli(
            "run",
            tmp_path / "particles.star",
            "-o",
            tmp_path / "out",
            "--no-report",
            *flags.split(),
        )
        return tmp_path / "out"

    return run


def test_the_map_at_the_poses_gives_the_projections(volume_run, volume_star):
    truth = mrcfile.read(volume_star.with_name("projections.mrcs"))
    mean = projected(volume_run)
    coordinates = rows(volume_run / "denoised_poses.star")["smhMode1"].to_numpy()
    varied = mean + coordinates[:, None, None] * projected(volume_run, "mode1")
    assert snr_db(mean, truth) > 10
    assert snr_db(varied, truth) > snr_db(mean, truth) + 1


def test_the_frame_of_the_inputs_poses_is_kept(volume_run, volume_star):
    found, given = rows(volume_run / "denoised_poses.star"), rows(volume_star)
    assert 0 < np.median(degrees_off(found, given)) < 5
    for label in ("rlnOriginXAngst", "rlnOriginYAngst"):
        assert np.median(abs(found[label] - given[label])) < 0.4 * given[label].std()
    assert correlation(mrcfile.read(volume_run / "denoised_volume.mrc"), phantom(32)) > 0.9


def test_the_first_mode_tells_the_states_apart(volume_run):
    found = rows(volume_run / "denoised_poses.star")
    first, second = (found["smhMode1"][found["smhTrueState"] == state] for state in (1, 2))
    auc = mannwhitneyu(first, second).statistic / (len(first) * len(second))
    assert max(auc, 1 - auc) > 0.95
    assert rows(volume_run / "denoised.star")["smhMode1"].equals(found["smhMode1"])


def test_a_binned_map_of_dark_particles_is_written_unbinned(simulated_run, tmp_path, monkeypatch):
    monkeypatch.setattr(structure, "LARGEST_BOX", 16)
    conditions = "-n 300 --box 45 --snr 1 --shift 0.03 --dark --pixel-size 2"
    out = simulated_run(conditions, "--no-poses --modes 0 --band 0.5", phantom(22))
    with mrcfile.open(out / "denoised_volume.mrc") as file:
        assert (len(file.data), file.voxel_size.z) == (45, 2)
    with stagefile.read(out / "filtered.h5") as (file, _):
        held = structure.structure_of(Store(file))
    assert len(held.volume) < 45 and len(held.volume) * held.voxel_size == pytest.approx(90)
    assert snr_db(projected(out, box=45), mrcfile.read(tmp_path / "clean.mrcs")) > 12


@pytest.mark.parametrize(
    ("symmetry", "start"), [("C1", "--no-poses"), ("C3", "--no-poses"), ("C3", "--poses")]
)
def test_half_maps_share_a_frame(simulated_run, tmp_path, symmetry, start):
    """The symmetry axis is not the one on which the program puts it."""
    tilt = Rotation.from_rotvec([0.7, -0.4, 0])
    group = (tilt * Rotation.create_group(symmetry) * tilt.inv()).as_matrix()
    unit, volume = phantom(32), 0
    if symmetry != "C1":
        unit = np.roll(np.pad(phantom(20), 6), 5, axis=2)
    for matrix in group[:, ::-1, ::-1]:
        volume += ndimage.affine_transform(unit, matrix, 16 - matrix.sum(axis=1) * 16)
    flags = f"--halves --modes 0 --symmetry {symmetry} {start}"
    out = simulated_run("-n 500 --box 32 --snr 1 --halves", flags, volume)

    warnings = json.loads((out / "summary.json").read_text())["warnings"]
    assert not [warning for warning in warnings if "symmetry" in warning]
    whole, *halves = (mrcfile.read(out / f"denoised_{n}.mrc") for n in ("volume", "half1", "half2"))
    assert 0.95 < correlation(*halves) < 0.9999
    np.testing.assert_allclose(whole, np.mean(halves, axis=0), atol=1e-6)
    found, truth = rows(out / "denoised_poses.star"), mrcfile.read(tmp_path / "clean.mrcs")
    for own, other in (1, 2), (2, 1):
        chosen = found["rlnRandomSubset"].to_numpy() == own
        assert snr_db(projected(out, f"half{other}")[chosen], truth[chosen]) > 10
    if start == "--poses":
        assert correlation(whole, volume) > 0.95
        assert np.median(degrees_off(found, rows(tmp_path / "particles.star"), group)) < 5


def test_each_of_two_molecules_has_its_map_and_its_class(cli, simulated_run, tmp_path):
    for seed in (0, 1):
        mrcfile.write(tmp_path / f"{seed}.mrc", phantom(32, seed))
    maps = " ".join(f"--map {tmp_path / f'{seed}.mrc'}" for seed in (0, 0, 1))
    out = simulated_run(f"-n 800 --box 32 --snr 1 {maps}", "--modes 0")
    found, truth = rows(out / "denoised_poses.star"), mrcfile.read(tmp_path / "clean.mrcs")
    for number, name in enumerate(["volume", "volume2"], 1):
        chosen = found["rlnClassNumber"].to_numpy() == number
        assert np.mean((found["smhPreviousClassNumber"][chosen] == 3) == (number == 2)) > 0.9
        assert chosen.sum() > 200 and snr_db(projected(out, name)[chosen], truth[chosen]) > 10
    cli("select", out / "denoised.star", "-o", tmp_path / "second.star", "--class", 2)
    second = (found["rlnClassNumber"] == 2) & (found["rlnParticleFigureOfMerit"] >= 0.5)
    assert list(rows(tmp_path / "second.star")["rlnImageName"]) == list(
        found["rlnImageName"][second]
    )


def test_a_half_set_without_a_volume_has_no_poses_and_says_so(cli, tmp_path):
    cli("simulate", "-o", tmp_path, "-n", 500, "--box", 32, "--snr", 1, "--halves")
    star, out = tmp_path / "particles.star", tmp_path / "out"
    empty = rows(star)["rlnRandomSubset"].to_numpy() == 1
    with mrcfile.mmap(tmp_path / "particles.mrcs", "r+") as file:
        file.data[empty] = np.random.default_rng(0).normal(size=(empty.sum(), 32, 32))
    result = cli("run", star, "-o", out, "--halves", "--modes", 0, "--no-report")
    assert "Half-set 1 has no volume" in result.stderr
    assert [path.name for path in out.glob("*.mrc")] == ["denoised_volume.mrc"]
    assert not rows(out / "denoised_poses.star")[ANGLES][empty].to_numpy().any()
    assert snr_db(projected(out)[~empty], mrcfile.read(tmp_path / "clean.mrcs")[~empty]) > 10


def test_the_series_runs_from_one_state_to_the_other(volume_run):
    mode, volume = (mrcfile.read(volume_run / f"denoised_{k}.mrc") for k in ("mode1", "volume"))
    changes = [
        mrcfile.read(volume_run / f"denoised_series{k:02}.mrc") - volume for k in range(1, 11)
    ]
    steps = np.array([np.vdot(change, mode) / np.vdot(mode, mode) for change in changes])
    ends = np.quantile(rows(volume_run / "denoised.star")["smhMode1"], [0.025, 0.975])
    assert steps == pytest.approx(np.linspace(*ends, 10), abs=0.15)


def test_each_pick_has_its_class_average_and_select_takes_them(cli, volume_run, tmp_path):
    table, views = (
        rows(volume_run / "denoised.star"),
        mrcfile.read(volume_run / "denoised_views.mrcs"),
    )
    numbers = table["smhView"].to_numpy()
    counts = np.bincount(
        numbers[table["rlnParticleFigureOfMerit"] >= 0.5], minlength=len(views) + 1
    )
    assert counts[0] == 0 and (np.diff(counts[1:]) <= 0).all()

    def profiles(images):
        """The power in each ring, which no turn or shift changes."""
        rings = np.hypot(*np.meshgrid(*[np.fft.fftfreq(32, 1 / 32)] * 2)).round().ravel()
        power = np.abs(np.fft.fft2(images)).reshape(len(images), -1) ** 2
        return np.log(power @ (rings[:, None] == np.arange(1, 6)))

    own, averages = profiles(mrcfile.read(volume_run / "denoised.mrcs")), profiles(views)
    distances = np.linalg.norm(own[:, None] - averages, axis=2)
    assert distances[np.arange(len(own)), numbers - 1].mean() < 0.75 * distances.mean()
    cli("select", volume_run / "denoised.star", "-o", tmp_path / "a.star", "--view", 1, "--view", 3)
    assert np.bincount(rows(tmp_path / "a.star")["smhView"]).tolist() == [
        0,
        counts[1],
        0,
        counts[3],
    ]


@pytest.mark.parametrize(
    ("flags", "message"), [("--class 2", "only one molecule"), ("--view 999", "has no view 999")]
)
def test_select_names_a_class_that_is_not_there(cli, volume_run, tmp_path, flags, message):
    source = volume_run / "denoised.star"
    assert (
        message in cli("select", source, "-o", tmp_path / "a.star", *flags.split(), status=1).stderr
    )


def test_a_focus_travels_in_the_stage_file_and_a_bad_one_is_named(
    cli, volume_star, volume_run, tmp_path
):
    mask, path = np.zeros((20, 20, 20), "f4"), tmp_path / "mask.mrc"
    mrcfile.write(path, mask, voxel_size=8)
    filtering = ["filter", volume_run / "harmonics.h5", "-o", tmp_path / "f.h5", "--focus", path]
    assert "mask.mrc is no mask" in cli(*filtering, status=1).stderr
    mask[10:] = 1  # z from 0 to a quarter of the box
    mrcfile.write(path, mask, voxel_size=8, overwrite=True)
    spca = ["spca", volume_star, "-o", tmp_path / "a.h5", "--focus", path, "--landmarks", 0]
    assert "3-D poses" in cli(*spca, "--no-poses", status=1).stderr
    cli(*spca)
    with stagefile.read(tmp_path / "a.h5") as (file, _):
        along_z = Store(file).focus[:, 32, 32]
    assert along_z[33:46].min() > 0.99 and not along_z[:30].any() and not along_z[50:].any()
