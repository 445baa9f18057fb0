"""Whatever happens to its input, `apply` leaves what one fresh `apply` of the last input would."""

import os

import mrcfile
import numpy as np
import pytest
import starfile
from formats.samples import save_mrc
from jobs.microscope import Session, applied_summary, assert_same_results, further_picks

import smhdenoise
from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.mrc.writer import StackWriter
from smhdenoise.jobs import identity


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path)


@pytest.fixture
def model(volume_run):
    return volume_run / "model.h5"


@pytest.fixture
def follow(cli, session, model):
    """One round on the session as it is. Returns how many rows it did."""

    def follow(*flags, cut=0):
        cli("apply", model, session.write(cut), "-o", session.folder / "followed", *flags)
        return applied_summary(session.folder / "followed")["new"]

    return follow


@pytest.fixture
def compare(cli, session, model):
    def compare(*flags):
        cli("apply", model, session.star, "-o", session.folder / "afresh", *flags)
        assert_same_results(session.folder / "followed", session.folder / "afresh")

    return compare


def change(session, rng):
    """One of the things that happen to an input. Some of the micrographs are very small."""
    rows, new = session.rows, f"m{len(session.stacks)}"
    name, place = rows[rng.integers(len(rows))][0], int(rng.integers(len(rows)))
    images, some = session.stacks[name].copy(), slice(rng.integers(6), rng.integers(6, 12))
    match rng.integers(9):
        case 0:
            rows += session.extract(new, rng.integers(1, 25))
        case 1:
            rows[place:place] = session.extract(new, rng.integers(1, 25))
        case 2:
            rows += session.extract(rows[-1][0], rng.integers(1, 10))
        case 3:
            rows[:] = [row for row in rows if row[0] != name] or rows
        case 4:
            rows[:] = rows[:place] + rows[place + 3 :] or rows
        case 5:
            images[some] = np.rot90(images[some], 2, (1, 2))
            session.store(name, images)
        case 6:
            images[1:][some] = 0
            session.store(name, images)
        case 7:
            rows[place][2] += 100
        case 8:
            rows.insert(place, list(rows[place]))


@pytest.mark.parametrize("seed", range(8))
def test_any_sequence_of_changes_ends_as_one_fresh_round(session, follow, compare, seed):
    rng, flags = np.random.default_rng(seed), ["--float16"] * (seed == 0)
    session.rows += session.extract("first", 20) + session.extract("second", 9)
    done = {}
    for _ in range(6):
        for _ in range(rng.integers(3)):
            change(session, rng)
        now, cut = session.contents(), int(rng.integers(2, 4)) * (rng.random() < 0.3)
        if cut:
            image, defocus = now[session.rows[-1][0]].pop()
            now[session.rows[-1][0]].append((image, defocus // 10 ** (cut - 1)))
        changed = sum(len(own) for name, own in now.items() if own != done.get(name))
        if any(session.stacks[name][index].any() for name, index, _ in session.rows):
            assert follow(*flags, cut=cut) == changed
            done = now
    session.rows += session.extract("last", 2)
    follow(*flags)
    compare(*flags)


def test_a_late_micrograph_in_the_middle(session, follow, compare):
    first, late, last = (session.extract(name, 20) for name in "abc")
    session.rows = first + last
    follow()
    session.rows = first + late + last
    assert follow() == 20
    compare()


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_images_that_are_replaced_under_their_names(session, follow, compare, monkeypatch, flags):
    """Even if their file keeps its size and its time, and was old enough to be trusted."""
    monkeypatch.setattr(identity, "QUIET_SECONDS", 0)
    session.rows = session.extract("a", 20) + session.extract("b", 20)
    follow()
    before, images = (session.folder / "a.mrcs").stat(), session.stacks["a"].copy()
    images[7, 20, 3] += 1
    session.store("a", images)
    os.utime(session.folder / "a.mrcs", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert follow(*flags) == 20
    compare()


def test_stacks_that_have_long_been_left_alone_are_not_read_again(session, follow, monkeypatch):
    read, checksums = [], identity._checksums
    monkeypatch.setattr(identity, "_checksums", lambda _, s: read.append(len(s)) or checksums(_, s))
    session.rows = session.extract("a", 20)
    follow()
    monkeypatch.setattr(identity, "QUIET_SECONDS", 0)
    follow()
    session.rows = session.extract("b", 5) + session.rows
    assert follow() == 5 and read == [20, 20, 5]


def test_images_that_were_allocated_before_they_were_written(session, follow, compare):
    session.rows = session.extract("a", 20)
    follow()
    session.rows += session.extract("b", 20)
    whole = session.stacks["b"]
    for written in (0, 8, 20):
        session.store("b", whole * (np.arange(20) < written)[:, None, None])
        assert follow() == 20
        assert applied_summary(session.folder / "followed")["faulty_count"] == 20 - written
    compare()


def test_an_input_without_any_sound_image_is_refused(cli, session, model):
    session.rows = session.extract("a", 5)
    session.store("a", 0 * session.stacks["a"])
    said = cli("apply", model, session.write(), "-o", session.folder / "out", status=1).stderr
    assert "No image can be used" in said and not (session.folder / "out").exists()


def test_a_last_row_that_is_cut_short(cli, session, model, follow, compare):
    session.rows = session.extract("a", 20) + session.extract("b", 20)
    follow(cut=3)
    assert "may be cut short" in applied_summary(session.folder / "followed")["warnings"][0]
    command = ["apply", model, session.write(cut=9), "-o", session.folder / "followed"]
    assert "may be truncated" in cli(*command, status=1).stderr
    assert follow() == 20
    compare()


def test_a_micrograph_that_arrives_in_steps(session, follow, compare):
    for count in (3, 10, 20):
        session.rows += session.extract("a", count)
        assert follow() == len(session.rows)
    compare()


def test_the_fit_of_the_model_is_judged_as_if_all_picks_had_come_at_once(session, follow, compare):
    """Each of these micrographs, which have the wrong contrast, is too small to tell by itself."""
    for name in "abcdefgh":
        session.rows += session.extract(name, 3)
        session.store(name, -session.stacks[name])
        follow()
    assert applied_summary(session.folder / "followed")["foreign_count"] == 24
    compare()


def test_repeats_name_their_originals_after_those_have_moved(session, follow, compare):
    session.rows = session.extract("b", 20)
    session.rows.append(session.rows[4])
    follow()
    session.rows = session.extract("a", 7) + session.rows
    assert follow() == 7
    rows = starfile.read(session.folder / "followed/denoised.star")["particles"]
    assert rows.smhRepeatOf.tolist() == [0] * 27 + [12]
    compare()


def test_rows_that_are_added_at_the_end_leave_the_stack_in_place(session, follow):
    session.rows = session.extract("a", 20) + session.extract("b", 5)
    follow()
    stack = session.folder / "followed/denoised.mrcs"
    before = stack.stat().st_ino
    session.rows += session.extract("b", 15) + session.extract("c", 5)
    assert follow() == 25 and stack.stat().st_ino == before


def test_a_bare_stack_that_grows(cli, tiny_run, tiny_star, tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "UNNAMED_IMAGES", 50)
    images, path = mrcfile.read(tiny_star.with_suffix(".mrcs")), tmp_path / "growing.mrcs"
    for count, new in ((120, 120), (200, 100)):
        cli("apply", tiny_run / "model.h5", save_mrc(path, images[:count]), "-o", tmp_path / "live")
        assert applied_summary(tmp_path / "live")["new"] == new
    cli("apply", tiny_run / "model.h5", path, "-o", tmp_path / "afresh")
    assert_same_results(tmp_path / "live", tmp_path / "afresh")


def test_a_round_with_picks_of_only_one_half_set(cli, volume_star, session, tmp_path):
    """Views and modes are numbered through the models of both halves."""
    tables = starfile.read(volume_star)
    tables["particles"]["rlnRandomSubset"] = 1 + np.arange(400) % 2
    starfile.write(tables, tmp_path / "halves.star")
    flags = ["--halves", "--modes", 1, "--no-report", "--datadir", volume_star.parent]
    cli("run", tmp_path / "halves.star", "-o", tmp_path / "fit", *flags)
    first, second = session.extract("a", 20), session.extract("b", 20)
    for rows, out in ((first, "live"), (first + second[1::2], "live"), (session.rows, "afresh")):
        session.rows[:] = rows
        cli("apply", tmp_path / "fit/model.h5", session.write(), "-o", tmp_path / out)
    assert applied_summary(tmp_path / "live")["new"] == 10
    assert_same_results(tmp_path / "live", tmp_path / "afresh")


@pytest.mark.parametrize("place", ["middle", "end"])
@pytest.mark.parametrize("step", range(6))
def test_a_round_may_be_stopped_at_any_step(
    cli, session, model, follow, compare, monkeypatch, place, step
):
    """And the input may then go back to what it was."""
    first, last = session.extract("a", 16), session.extract("c", 4)
    session.rows = first + last
    follow()
    session.rows = first + session.extract("c" if place == "end" else "b", 3) + last
    steps = iter(range(9))

    def stopping(function):
        def stopped(*arguments):
            if "followed" in str(arguments) and next(steps) == step:
                raise InputError("Stopped.")
            return function(*arguments)

        return stopped

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", stopping(os.replace))
        patch.setattr(StackWriter, "is_finished", stopping(StackWriter.is_finished))
        patch.setattr(StackWriter, "growing", stopping(StackWriter.growing))
        cli("apply", model, session.write(), "-o", session.folder / "followed", status=1)
    session.rows = first + last
    follow()
    compare()


def test_a_stack_that_was_removed_is_made_again_and_one_that_was_cut_is_not_touched(
    cli, session, model, follow
):
    session.rows, stack = session.extract("a", 20), session.folder / "followed/denoised.mrcs"
    follow()
    stack.unlink()
    assert follow() == 20
    save_mrc(stack, mrcfile.read(stack)[:10])
    said = cli("apply", model, session.star, "-o", stack.parent, status=1).stderr
    assert "has changed since it was written" in said and len(open_particles([stack]).images) == 10


def test_a_micrograph_of_one_pick_does_nearly_as_well_as_a_large_one(model):
    picks = further_picks(100, seed=3)
    model, errors = smhdenoise.Model.load(model), []
    for labels in (np.zeros(100), np.arange(100)):
        found = smhdenoise.apply(model, picks.images, ctfs=picks.ctf, micrographs=labels)
        errors.append(((found.images - picks.projections) ** 2).sum())
        assert (found.scores > 0.5).mean() > 0.95
    assert 10 * np.log10(errors[1] / errors[0]) < 0.3
