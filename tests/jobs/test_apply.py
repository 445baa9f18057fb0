"""A fitted model on other picks: the command, its parts, and the library's call."""

import json
import shutil

import h5py
import mrcfile
import numpy as np
import pytest
import starfile
from scipy.stats import mannwhitneyu

import smhdenoise
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.mrc.writer import StackWriter
from smhdenoise.jobs.parts import part_of
from smhdenoise.pipeline.further.misfit import foreign_picks
from smhdenoise.simulation import phantom, simulate
from smhdenoise.simulation.projector import rotation_matrices

#: As those of `volume_star`.
CONDITIONS = "--box 32 --snr 1 --ctf --shift 0.03 --origins --second-state 0.3"
ANGLES = ["rlnAngleRot", "rlnAngleTilt", "rlnAnglePsi"]


def rows(path):
    return starfile.read(path)["particles"]


def stack(directory):
    return mrcfile.read(directory / "denoised.mrcs")


def summary(directory):
    return json.loads((directory / "summary.json").read_text())


def snr_db(estimate, truth):
    return 10 * np.log10((truth**2).sum() / ((estimate - truth) ** 2).sum())


@pytest.fixture(scope="module")
def further(cli, tmp_path_factory):
    """The STAR file of other picks of the specimen of `volume_run`, on four micrographs."""
    directory = tmp_path_factory.mktemp("further")
    mrcfile.write(path := directory / "map.mrc", phantom(32, seed=0))
    cli("simulate", "-o", directory, "-n", 200, "--seed", 1, "--map", path, *CONDITIONS.split())
    tables = starfile.read(star := directory / "particles.star")
    tables["particles"]["rlnMicrographName"] = [f"{row // 50}.mrc" for row in range(200)]
    starfile.write(tables, star, float_format="%.10g")
    return star


@pytest.fixture(scope="module")
def applied(cli, further, volume_run):
    cli("apply", volume_run / "model.h5", further, "-o", further.parent / "out")
    return further.parent / "out"


@pytest.fixture
def growing(further, tmp_path):
    """Writes the first so many micrographs of `further` to one STAR file, and returns its path."""
    shutil.copy(further.with_suffix(".mrcs"), tmp_path)

    def grown(count):
        tables = starfile.read(further)
        names = tables["particles"].rlnMicrographName
        tables["particles"] = tables["particles"][names.isin(names.unique()[:count])]
        starfile.write(tables, tmp_path / "growing.star", float_format="%.10g")
        return tmp_path / "growing.star"

    return grown


def test_other_picks_come_out_as_well_as_the_models_own(applied, further, volume_run, volume_star):
    own, other = (
        snr_db(stack(out), mrcfile.read(star.parent / "projections.mrcs"))
        for out, star in ((volume_run, volume_star), (applied, further))
    )
    assert other > own - 0.5
    assert not summary(applied)["warnings"]
    assert summary(applied)["n"] == 200


def test_they_get_poses_and_coordinates_in_the_models_terms(
    applied, further, volume_run, volume_star
):
    """The model has the frame of the true poses."""
    found, true = (rows(path) for path in (applied / "denoised_poses.star", further))
    first, second = (rotation_matrices(table[ANGLES].to_numpy()) for table in (found, true))
    assert (np.linalg.norm(first - second, axis=(1, 2)) < np.radians(10)).mean() > 0.9

    def separation(directory):
        table = rows(directory / "denoised.star")
        groups = [own.smhMode1 for _, own in table.groupby("smhTrueState")]
        return mannwhitneyu(*groups).statistic / len(groups[0]) / len(groups[1]) - 0.5

    assert separation(applied) * np.sign(separation(volume_run)) > 0.45


def test_the_model_holds_nothing_for_each_pick(volume_run):
    shapes = []
    with h5py.File(volume_run / "model.h5") as file:
        file.visititems(lambda name, node: shapes.append((name, getattr(node, "shape", ()))))
    assert [name for name, shape in shapes if shape[:1] == (400,) and "nodes" not in name] == []
    assert "particles/metadata" not in dict(shapes)


def test_a_grown_file_is_done_from_its_new_rows_on(cli, growing, volume_run, applied, tmp_path):
    out, model = tmp_path / "live", volume_run / "model.h5"
    cli("apply", model, growing(1), "-o", out)
    first = len(stack(out))
    cli("apply", model, growing(4), "-o", out)
    assert summary(out)["stages"]["apply"]["new"] == 200 - first < 200 == summary(out)["n"]
    assert mrcfile.validate(out / "denoised.mrcs")
    np.testing.assert_allclose(stack(out), stack(applied), atol=0.02)
    for name, columns in {"denoised.star": ["smhView"], "denoised_poses.star": ANGLES}.items():
        ours, theirs = (rows(each / name)[columns].to_numpy() for each in (out, applied))
        np.testing.assert_allclose(ours, theirs, atol=0.5)
    before = (out / "denoised.mrcs").stat().st_mtime_ns
    assert "0 new" in cli("apply", model, growing(4), "-o", out).stderr
    assert (out / "denoised.mrcs").stat().st_mtime_ns == before


def test_a_failure_leaves_the_rows_that_were_done(cli, growing, volume_run, tmp_path, monkeypatch):
    out, model = tmp_path / "live", volume_run / "model.h5"
    cli("apply", model, growing(1), "-o", out)
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def fail(*_):
        raise smhdenoise.InputError("The disk is gone.")

    monkeypatch.setattr(StackWriter, "write_pages", fail)
    cli("apply", model, growing(2), "-o", out, status=1)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_other_rows_or_settings_need_leave_to_overwrite(
    cli, growing, volume_run, volume_star, tmp_path
):
    command = ["apply", volume_run / "model.h5", growing(1), "-o", tmp_path / "out"]
    cli(*command)
    before = stack(tmp_path / "out")
    assert "other rows of this input" in cli(*command, "--subset", "2-", status=1).stderr
    assert "other rows of this input" in cli(*command, "--part", "2/2", status=1).stderr
    assert "other settings" in cli(*command, "--invert", status=1).stderr
    other = [*command[:2], volume_star, *command[3:]]
    assert "made from another input" in cli(*other, status=1).stderr
    np.testing.assert_array_equal(stack(tmp_path / "out"), before)
    cli(*command, "--subset", "2-", "--overwrite")
    assert len(stack(tmp_path / "out")) == len(before) - 1
    cli(*command[:2], shutil.copy(growing(2), tmp_path / "renamed.star"), *command[3:])
    assert len(stack(tmp_path / "out")) == 2 * len(before)


def test_parts_join_into_the_whole(cli, further, volume_run, applied, tmp_path):
    parts = [tmp_path / name for name in "ab"]
    for number, out in enumerate(parts, 1):
        cli("apply", volume_run / "filtered.h5", further, "-o", out, "--part", f"{number}/2")
    np.testing.assert_allclose(np.vstack([*map(stack, parts)]), stack(applied), atol=0.02)
    for name, images in {"denoised.star": applied, "denoised_poses.star": None}.items():
        cli("join", *(out / name for out in parts), "-o", tmp_path / name)
        wanted = stack(images) if images else mrcfile.read(further.with_suffix(".mrcs"))
        found = open_particles([tmp_path / name]).images.read()
        np.testing.assert_allclose(found, wanted, atol=0.02)
    cli("select", tmp_path / "denoised.star", "-o", tmp_path / "kept.star", "--min-score", 0)
    raw = open_particles([tmp_path / "kept.star"]).images.read()
    np.testing.assert_array_equal(raw, mrcfile.read(further.with_suffix(".mrcs")))
    for other, cause in {
        parts[1] / "denoised_poses.star": "another kind of file",
        volume_run / "denoised.star": "names no model",
        parts[0] / "denoised.star": "2 times",
    }.items():
        command = ["join", parts[0] / "denoised.star", other, "-o", tmp_path / "no.star"]
        assert cause in cli(*command, status=1).stderr


@pytest.mark.parametrize("count", [1, 2, 3, 5, 12])
def test_parts_cover_the_rows_once_and_keep_micrographs_whole_if_they_can(count):
    micrographs = np.repeat(np.arange(4), [3, 4, 2, 3])
    ranges = [part_of(12, micrographs, number + 1, count) for number in range(count)]
    assert all(start < stop for start, stop in ranges)
    assert [row for own in ranges for row in range(*own)] == list(range(12))
    assert ({stop for _, stop in ranges} <= {3, 7, 9, 12}) == (count <= 3)


def test_picks_that_cannot_meet_the_model_are_refused(
    cli, tiny_star, further, volume_run, tmp_path
):
    model, out = volume_run / "model.h5", ["-o", tmp_path / "out"]
    for arguments, cause in {
        (model, tiny_star): "The picks have 24 px",
        (model, further, "--pixel-size", 3): "The picks have 32 px of 3 Å",
        (model, further.with_suffix(".mrcs")): "fitted with CTFs",
        (volume_run / "spca.h5", further): "comes from the stage spca",
        (further, further): "is no model",
    }.items():
        assert cause in cli("apply", *arguments, *out, status=1).stderr
    assert not (tmp_path / "out").exists()


def library_call(volume_run, images, like, **more):
    model = smhdenoise.Model.load(volume_run / "model.h5")
    return smhdenoise.apply(model, images, ctfs=like.ctf, origins=like.origins, **more)


def test_the_library_gives_what_the_command_does(further, volume_run, applied):
    picks = open_particles([further])
    found = library_call(volume_run, picks.images.read(), picks, micrographs=picks.micrographs)
    np.testing.assert_array_equal(found.images, stack(applied))
    np.testing.assert_array_equal(found.views, rows(applied / "denoised.star").smhView)


def test_the_grey_scale_and_the_noise_are_those_of_each_new_micrograph(
    further, volume_run, applied
):
    picks = open_particles([further])
    k = np.hypot(np.fft.fftfreq(32)[:, None], np.fft.rfftfreq(32))

    def recorded(images):
        """One micrograph has other grey levels, and one comes from a duller camera."""
        images, (first, second) = images.copy(), (picks.micrographs == m for m in (0, 1))
        images[first] = 40 * images[first] + 300
        images[second] = np.fft.irfft2(np.fft.rfft2(images[second]) * np.exp(-2 * k))
        return images

    images = recorded(picks.images.read())
    found = library_call(volume_run, images, picks, micrographs=picks.micrographs)
    assert not found.warnings
    for number, level in enumerate([300, 0]):
        own = picks.micrographs == number
        assert snr_db(found.images[own] - level, recorded(stack(applied))[own] - level) > 18


@pytest.mark.parametrize("change", ["another molecule", "the opposite contrast"])
def test_nothing_is_drawn_where_the_model_does_not_fit(volume_run, change):
    maps = [phantom(32, seed=5)] if change == "another molecule" else []
    other = simulate(maps, n=60, box=32, snr=1, ctf=True, dark=not maps, seed=2)
    found = library_call(volume_run, other.images, other)
    assert "does not fit 60 of 60 picks" in found.warnings[0]
    assert np.ptp(found.images, axis=(1, 2)).max() < 1e-5
    assert found.scores.max() < 0.5 and not found.structure.classes.any()


def test_usual_particles_among_much_junk_are_kept():
    rng, sources = np.random.default_rng(0), np.repeat(np.arange(4), 200)
    passed = rng.random(800) < np.array([0.8, 0.22, 0.01, 0.8])[sources]
    unlikeness = rng.standard_normal((2, 800)) + 2 * (sources == 3)
    foreign = foreign_picks(passed, unlikeness, sources, 0.8)
    assert not foreign[sources == 0].any() and foreign[sources >= 2].all()
    np.testing.assert_array_equal(foreign[sources == 1], ~passed[sources == 1])


def test_without_a_volume_the_graph_serves_further_images(tmp_path):
    both = simulate(n=900, box=24, snr=0.5, seed=3)
    fit = smhdenoise.analyze(both.images[:700], volume=False, landmarks=0)
    fit.model.save(tmp_path / "model.h5")
    found = smhdenoise.apply(smhdenoise.Model.load(tmp_path / "model.h5"), both.images[700:])
    own, other = snr_db(fit.images, both.clean[:700]), snr_db(found.images, both.clean[700:])
    assert other > own - 0.5
    assert "get no score" in found.warnings[0]
    with pytest.raises(smhdenoise.InputError, match="modes was fixed"):
        smhdenoise.apply(fit.model, both.images, modes=2)
