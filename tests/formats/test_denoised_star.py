import shutil

import gemmi
import numpy as np
import pytest
import starfile
from formats.samples import (
    assert_standard_reading,
    findings,
    images,
    particle_columns,
    project,
    save,
    save_mrc,
    star_text,
)

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.outputs.denoised_star import (
    particle_names,
    write_denoised_star,
    write_particles_star,
)
from smhdenoise.formats.outputs.selection import select
from smhdenoise.imaging.ctf import CTF_DTYPE

SCORES = np.array([0.9, 0.1, 0.5, 1.0])
SCORE = "rlnParticleFigureOfMerit"


def tables(path):
    """Every value as text, read by gemmi."""
    return {
        block.name: {
            tag[1:]: [gemmi.cif.as_string(value) for value in block.find_values(tag)]
            for item in block
            for tag in (item.loop.tags if item.loop else item.pair[:1])
        }
        for block in gemmi.cif.read_file(str(path))
    }


def denoise(inputs, folder, *, opening=None, ctf_removed=False, **marks):
    """Stand in for a run: the "denoised" images are the raw ones plus 1."""
    particles = open_particles(inputs, **(opening or {}))
    stack = save_mrc(folder / "denoised.mrcs", particles.images.read() + 1)
    scores = np.resize(SCORES, len(particles.images))
    temporary, found = folder / "temporary", findings(scores, marks.pop("coordinates", None))
    write_denoised_star(
        temporary, particles.metadata, stack=stack, findings=found, ctf_removed=ctf_removed, **marks
    )
    return temporary.rename(folder / "denoised.star")


def selected(source, final, min_score=0, images="raw"):
    temporary = source.with_name("temporary")
    select(source, temporary, final=final, min_score=min_score, images=images)
    final.parent.mkdir(parents=True, exist_ok=True)
    return temporary.rename(final)


def test_every_input_value_survives_as_text(tmp_path):
    notes = ["'two words'", '""', "'_x'", "'é#1'"]
    star = project(tmp_path, {"rlnOddZernike": ["[0.1,0,2]"]}, myNote=notes)
    save(star, "data_general\n_rlnTomoSubTomosAre2DStacks 0\n" + star.read_text())
    denoised = denoise([star], tmp_path / "out")
    before, after = tables(star), tables(denoised)
    assert after["particles"]["rlnImageOriginalName"] == before["particles"].pop("rlnImageName")
    for name, table in before.items():
        assert table.items() <= after[name].items()
    frame = starfile.read(denoised)["particles"]
    assert frame["myNote"].tolist() == ["two words", "", "_x", "é#1"]
    assert frame[SCORE].tolist() == SCORES.tolist()


def test_the_text_obeys_relions_parser(tmp_path):
    star = project(tmp_path)
    save(star, star.read_text().replace("\n", "\r\n\r\n"))
    text = denoise([star], tmp_path / "out").read_bytes().decode()
    assert "\r" not in text and text.endswith("\n\n")
    for block in text.split("# version 30001\n\n")[1:]:
        name, table = block.strip().split("\n\n")
        assert name.startswith("data_") and table.startswith("loop_\n_rln")
        labels = [line.split(" ") for line in table.splitlines() if line.startswith("_")]
        assert [number for _, number in labels] == [f"#{i + 1}" for i in range(len(labels))]


def test_a_project_path_that_relion_would_misread_is_left_out(tmp_path):
    denoised = denoise([project(tmp_path / "grid#2")], tmp_path / "grid#2/out")
    assert tables(denoised)["particles"]["rlnImageName"][0] == "000001@out/denoised.mrcs"


@pytest.mark.parametrize("folder", ["project/out", "elsewhere"])
def test_the_output_folder_can_move(tmp_path, folder):
    denoise([project(tmp_path / "project")], tmp_path / folder)
    moved = (tmp_path / folder).rename(tmp_path / "moved") / "denoised.star"
    np.testing.assert_array_equal(open_particles([moved]).images.read(), images() + 1)
    assert_standard_reading(open_particles([selected(moved, tmp_path / "kept.star")]))


def test_ctf_marks_are_set_and_undone(tmp_path):
    star = project(tmp_path, {"rlnCtfDataAreCtfPremultiplied": [1]})
    denoised = denoise([star], tmp_path / "out", ctf_removed=True, phase_flipped=True)
    optics = tables(denoised)["optics"]
    assert optics["rlnCtfDataAreCtfCorrected"] == ["1"]
    assert optics["rlnCtfDataAreCtfPremultiplied"] == optics["rlnCtfDataArePhaseFlipped"] == ["0"]
    assert open_particles([denoised]).ctf is None
    raw = open_particles([selected(denoised, tmp_path / "kept.star")])
    assert raw.ctf["premultiplied"].all() and raw.phase_flipped


def test_aligned_images_lose_their_poses_and_astigmatism(tmp_path):
    denoised = denoise([project(tmp_path)], tmp_path / "out", aligned=True)
    table, particles = tables(denoised)["particles"], open_particles([denoised])
    assert "rlnAnglePsi" not in table and table["smhPreviousAnglePsi"][0] == "15.123456789"
    assert not particles.origins.any()
    assert particles.ctf["defocus_u"][1] == particles.ctf["defocus_v"][1] == 11050


def test_selecting_raw_images_undoes_one_run_at_a_time(tmp_path):
    originals = [f"{i}@older.mrcs" for i in range(1, 5)]
    star = project(tmp_path, rlnImageOriginalName=originals, rlnParticleFigureOfMerit=[5, 6, 7, 8])
    first = denoise([star], tmp_path / "first", ctf_removed=True, aligned=True)
    second = denoise([first], tmp_path / "second")
    once = selected(second, tmp_path / "first/once.star")
    assert open_particles([once]).ctf is None
    np.testing.assert_array_equal(open_particles([once]).images.read(), images() + 1)
    back, start = tables(selected(once, tmp_path / "Select/kept.star")), tables(star)
    assert back["particles"].pop("smhPrevious2ParticleFigureOfMerit") == start["particles"][SCORE]
    del back["particles"]["smhPreviousParticleFigureOfMerit"]
    del back["particles"][SCORE], start["particles"][SCORE]
    for label in [label for label in back["particles"] if label.endswith(("Reason", "RepeatOf"))]:
        del back["particles"][label]
    assert back == start


@pytest.mark.parametrize("final", ["out/kept.star", "project/kept.star", "far/away/kept.star"])
@pytest.mark.parametrize(("kind", "offset"), [("raw", 0), ("denoised", 1)])
def test_selection_names_the_right_images_from_anywhere(tmp_path, final, kind, offset):
    denoised = denoise([project(tmp_path / "project")], tmp_path / "out")
    kept = open_particles([selected(denoised, tmp_path / final, 0.5, kind)])
    np.testing.assert_array_equal(kept.images.read(), images()[[0, 2, 3]] + offset)
    assert kept.warnings == ()


def test_selection_without_the_stacks_keeps_the_names(tmp_path):
    denoised = denoise([project(tmp_path / "project")], tmp_path / "out")
    shutil.rmtree(tmp_path / "project")
    kept = tmp_path / "kept.star"
    assert select(denoised, kept, final=kept, min_score=0.95) == (1, 4)
    assert tables(kept)["particles"]["rlnImageName"] == ["000004@Extract/job001/a.mrcs"]


def test_repeats_are_marked_and_can_be_dropped(tmp_path):
    particles, star = open_particles([project(tmp_path)]), tmp_path / "denoised.star"
    found = findings(np.array([0.9, 0.2, 0.9, 0.7]), originals=[0, 1, 0, 3])
    stack = save_mrc(tmp_path / "denoised.mrcs", images())
    write_denoised_star(star, particles.metadata, stack=stack, findings=found, ctf_removed=False)
    assert tables(star)["particles"]["smhRepeatOf"] == ["0", "0", "1", "0"]
    assert tables(star)["particles"]["smhReason"] == ["none", "empty", "none", "none"]
    kept = tmp_path / "kept.star"
    assert select(star, kept, final=kept, min_score=0.5) == (3, 4)
    assert select(star, kept, final=kept, min_score=0.5, repeats=False) == (2, 4)
    assert [name[5] for name in tables(kept)["particles"]["rlnImageName"]] == ["1", "4"]


def test_selection_refusals(tmp_path):
    star = project(tmp_path)
    with pytest.raises(InputError, match=f"no {SCORE} column"):
        selected(star, tmp_path / "kept.star")
    with pytest.raises(InputError, match="the best has 1"):
        selected(denoise([star], tmp_path / "out"), tmp_path / "kept.star", 1.5)


def test_an_old_layout_gains_an_optics_table_and_origins_in_angstrom(tmp_path):
    project(tmp_path)
    columns = {k: v for k, v in particle_columns().items() if "Origin" not in k and "Opt" not in k}
    shared = {
        "rlnSphericalAberration": 2.7,
        "rlnAmplitudeContrast": 0.1,
        "rlnMagnification": 25000,
        "rlnDetectorPixelSize": 5,
        "rlnOriginX": 1.5,
        "rlnOriginY": -2,
    }
    columns |= {k: [v] * 4 for k, v in shared.items()} | {"rlnVoltage": [300, 200, 300, 200]}
    star = save(tmp_path / "old.star", star_text(images=columns))
    after = tables(denoise([star], tmp_path / "out"))
    assert after["optics"]["rlnVoltage"] == ["300", "200"]
    assert after["optics"]["rlnImagePixelSize"] == ["2", "2"]
    assert after["particles"]["rlnOpticsGroup"] == ["1", "2", "1", "2"]
    assert after["particles"]["rlnOriginXAngst"] == ["3"] * 4
    assert after["particles"]["rlnOriginY"] == ["-2"] * 4


def test_an_overruled_pixel_size_reaches_the_output(tmp_path):
    star = project(tmp_path, {"rlnImageSize": [16]})
    denoised = denoise([star], tmp_path / "out", opening={"pixel_size": 4})
    particles = open_particles([denoised])
    assert particles.pixel_size == 4
    assert particles.origins[0].tolist() == [-0.5, 1]
    assert tables(denoised)["optics"]["smhPreviousImagePixelSize"] == ["2.000000"]


def test_two_projects_with_the_same_names_stay_apart(tmp_path):
    stars = [
        project(tmp_path / "a", rlnCtfScalefactor=[0.5] * 4, rlnVoltage=[120] * 4),
        project(tmp_path / "b", {"rlnVoltage": [200]}, seed=1, rlnRandomSubset=None),
    ]
    together = open_particles(stars)
    kept = open_particles([selected(denoise(stars, tmp_path / "out"), tmp_path / "kept.star")])
    assert together.ctf["voltage"].tolist() == [120] * 4 + [200] * 4
    assert together.halves is None and len(together.warnings) == 2
    np.testing.assert_array_equal(kept.ctf, together.ctf)
    np.testing.assert_array_equal(kept.origins, together.origins)
    np.testing.assert_array_equal(kept.images.read(), np.vstack([images(), images(seed=1)]))


def test_bare_stacks_get_tables_too(tmp_path):
    stacks = [save_mrc(tmp_path / f"{i}.mrcs", images(seed=i), pixel_size=1.5) for i in (0, 1)]
    metadata = open_particles(stacks).metadata
    assert particle_names(metadata, [5, 0]) == [f"000002@{stacks[1]}", f"000001@{stacks[0]}"]
    optics = tables(denoise(stacks, tmp_path / "out"))["optics"]
    assert (optics["rlnImagePixelSize"], optics["rlnImageSize"]) == (["1.5"], ["8"])


def test_damaged_metadata_is_an_input_error(tmp_path):
    metadata = open_particles([project(tmp_path)]).metadata
    later = metadata.replace(b'"version": 1', b'"version": 2')
    for damaged in (b"", b"[]\n", metadata[:-3], metadata + b"x", later):
        with pytest.raises(InputError, match="Run the first stage again"):
            particle_names(damaged, [0])


def test_a_simulated_set_reads_back(tmp_path):
    ctf = np.array([(1e4 + i, 2e4, i, 300, 2.7, 0.1, 45, 50, 0.9, 0) for i in range(4)], CTF_DTYPE)
    ctf["voltage"][1], ctf["premultiplied"][3] = 200, 1
    origins, halves = np.arange(8.0).reshape(4, 2), np.int8([1, 2, 1, 2])
    star, stack = tmp_path / "p.star", save_mrc(tmp_path / "p.mrcs", images())
    write_particles_star(
        star,
        stack_name=stack.name,
        box=8,
        pixel_size=1.25,
        n=4,
        ctf=ctf,
        origins=origins,
        halves=halves,
        extra_columns={"myKind": np.array(["junk", "a b", "", "001"])},
    )
    particles = open_particles([star])
    for read, written in [(particles.ctf, ctf), (particles.origins, origins)]:
        np.testing.assert_array_equal(read, written)
    assert particles.halves.tolist() == halves.tolist()
    assert tables(star)["particles"]["rlnOpticsGroup"] == ["1", "2", "1", "3"]
    assert tables(star)["particles"]["myKind"] == ["junk", "a b", "", "001"]


def test_origins_reach_relion_without_a_pixel_size_and_survive_a_later_one(tmp_path):
    save_mrc(tmp_path / "a.mrcs", images())
    rows = {"rlnImageName": [f"{k}@a.mrcs" for k in (1, 2, 3, 4)], "rlnOriginX": [1, 2, -3, 0]}
    denoised = denoise([save(tmp_path / "a.star", star_text(particles=rows))], tmp_path / "out")
    assert tables(denoised)["particles"]["rlnOriginXAngst"] == ["1", "2", "-3", "0"]
    again = open_particles([selected(denoised, tmp_path / "kept.star", 0)], pixel_size=2.5)
    assert again.origins[:, 1].tolist() == [1, 2, -3, 0]
    lengths = Metadata.from_bytes(again.metadata).particles["rlnOriginXAngst"].numbers()
    assert lengths.tolist() == [2.5, 5, -7.5, 0]
