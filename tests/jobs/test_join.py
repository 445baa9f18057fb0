"""`join` takes parts only if they are the whole, and `--freeze` gives them one input."""

import re
import shutil

import numpy as np
import pytest
import starfile
from formats.samples import save_cs, save_mrc

from smhdenoise.formats.inputs.particles import open_particles


@pytest.fixture(scope="module")
def folder(cli, tiny_star, tiny_run, tmp_path_factory):
    """Has a folder for each application."""
    folder = tmp_path_factory.mktemp("parts")
    shutil.copy(tiny_star.with_suffix(".mrcs"), folder)
    tables, star = starfile.read(tiny_star), folder / "growing.star"
    rows = tables["particles"].assign(rlnMicrographName=[f"{k // 20}.mrc" for k in range(200)])

    def apply(name, *flags):
        cli("apply", tiny_run / "model.h5", star, "-o", folder / name, *flags)

    starfile.write(tables | {"particles": rows[:140]}, star)
    apply("early 1of3", "--part", "1/3")
    starfile.write(tables | {"particles": rows}, star)
    for part in ("1/3", "2/3", "3/3", "1/2"):
        apply(part.replace("/", "of"), "--part", part)
    apply("inverted 2of3", "--part", "2/3", "--invert")
    apply("half-precision 2of3", "--part", "2/3", "--float16")
    shutil.copytree(folder / "2of3", folder / "copied 2of3")
    short = shutil.copytree(folder / "2of3", folder / "short 2of3") / "denoised.star"
    short.write_text("\n".join(short.read_text().strip().splitlines()[:-1]))
    for name, subset in {"start": "1-100", "middle": "81-140", "end": "101-"}.items():
        apply(name, "--subset", subset)
    apply("inverted end", "--subset", "101-", "--invert")
    return folder


@pytest.fixture
def join(cli, folder, tmp_path):
    def join(*names, status=0):
        parts = (folder / name / "denoised.star" for name in names)
        return cli("join", *parts, "-o", tmp_path / "all.star", status=status).stderr

    return join


def raw_numbers(star):
    names = starfile.read(star)["particles"].rlnImageOriginalName
    return [int(name.partition("@")[0]) for name in names]


def test_parts_in_any_order_give_the_rows_of_the_input(join, tmp_path):
    assert "Warning" not in join("3of3", "1of3", "2of3")
    assert raw_numbers(tmp_path / "all.star") == list(range(1, 201))
    tables = starfile.read(tmp_path / "all.star")
    assert len(tables["optics"]) == 1 and "smhPart" not in tables["optics"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["1of3", "3of3"], "Part 2/3 is missing"),
        (["2of3"], "Parts 1/3, 3/3 are missing"),
        (["1of3", "2of3", "copied 2of3", "3of3"], "are both part 2/3"),
        (["1of2", "2of3"], "is part 2/3, and .*1of2/denoised.star is part 1/2"),
        (["1of3", "inverted 2of3", "3of3"], "inverted 2of3.*--invert true, not false"),
        (["1of3", "half-precision 2of3", "3of3"], "--float16 true, not false"),
        (["early 1of3", "2of3", "3of3"], "changed in between"),
        (["1of3", "short 2of3", "3of3"], "short 2of3.* has 59 rows, and was written with 60"),
        (["1of2", "end"], "end/denoised.star is not marked as a part"),
        (["start", "middle"], "overlap: both have the particle 81@"),
        (["start", "inverted end"], "--invert true, not false"),
    ],
)
def test_what_is_not_the_whole_is_refused_by_name(join, tmp_path, names, cause):
    assert re.search(cause, join(*names, status=1))
    assert not (tmp_path / "all.star").exists()


def test_other_applications_join_in_the_order_given_and_nothing_is_claimed(join, tmp_path):
    assert "whether any are missing is not known" in join("end", "start")
    assert raw_numbers(tmp_path / "all.star") == [*range(101, 201), *range(1, 101)]


def test_selections_from_parts_are_no_longer_parts(cli, folder, tmp_path):
    kept = [tmp_path / f"{name}.star" for name in ("1of3", "3of3")]
    for path in kept:
        flags = ["--images", "denoised", "--min-score", 0]
        cli("select", folder / path.stem / "denoised.star", "-o", path, *flags)
    cli("join", *kept, "-o", tmp_path / "all.star")
    assert len(raw_numbers(tmp_path / "all.star")) == 140


@pytest.mark.parametrize("kind", ["star", "mrcs", "cs"])
def test_a_frozen_input_stays_as_it_was(cli, tiny_star, tiny_run, tmp_path, kind):
    images, model = open_particles([tiny_star]).images.read(), tiny_run / "model.h5"

    def grown(count):
        stack = save_mrc(tmp_path / "picks/a.mrcs", images[:count])
        if kind == "cs":
            fields = {"uid": np.arange(count, dtype=np.uint64), "blob/idx": np.arange(count)}
            return save_cs(
                tmp_path / "picks/a.cs", fields | {"blob/path": np.full(count, b"a.mrcs")}
            )
        rows = "".join(f"{k + 1}@a.mrcs\n" for k in range(count))
        (tmp_path / "picks/a.star").write_text(f"data_\nloop_\n_rlnImageName\n{rows}")
        return stack.with_suffix(f".{kind}")

    freeze = ["apply", model, grown(60), "--freeze", "-o", tmp_path / "array"]
    frozen, parts = cli(*freeze).stdout.strip(), [tmp_path / name for name in "12"]
    for out in parts:
        cli("apply", model, frozen, "-o", out, "--part", f"{out.name}/2")
        grown(100)
    cli("join", *(out / "denoised.star" for out in parts), "-o", tmp_path / "all.star")
    cli("select", tmp_path / "all.star", "-o", tmp_path / "raw.star", "--min-score", 0)
    np.testing.assert_array_equal(
        open_particles([tmp_path / "raw.star"]).images.read(), images[:60]
    )
    assert len(open_particles([cli(*freeze).stdout.strip()]).images) == 100
    freeze[2] = tiny_star
    assert "lists other particles" in cli(*freeze, status=1).stderr
