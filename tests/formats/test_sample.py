"""`--sample` draws rows from across the micrographs of every kind of input."""

import numpy as np
import pytest
import starfile
from formats.samples import images, project, save, save_cs, save_mrc, star_text

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.inputs.reading import read_inputs
from smhdenoise.formats.star.table import Column
from smhdenoise.jobs import fingerprint
from smhdenoise.settings import Settings


def star(path, micrographs):
    names = [f"{i + 1}@a.mrcs" for i in range(len(micrographs))]
    return save(
        path, star_text(particles={"rlnImageName": names, "rlnMicrographName": micrographs})
    )


def drawn(paths, size, seed=0, subset=None):
    return [d.source_rows.tolist() for d in read_inputs(paths, subset, sample=size, seed=seed)]


@pytest.mark.parametrize("size", [1, 4, 5, 6, 50, 304, 305, 306])
def test_every_micrograph_gives_its_share(tmp_path, size):
    sizes = np.array([200, 1, 100, 3, 1])
    micrographs = np.random.default_rng(0).permutation(np.repeat(np.arange(5), sizes))
    (rows,) = drawn([star(tmp_path / "p.star", micrographs)], size)
    assert len(rows) == min(size, 305) and rows == sorted(set(rows))
    shares = np.bincount(micrographs[rows], minlength=5)
    assert np.count_nonzero(shares) == min(size, 5)
    assert size < 5 or (abs(shares - 1 - (sizes - 1) * (len(rows) - 5) / 300) < 1).all()


def test_a_small_sample_spans_the_micrographs_and_the_inputs(tmp_path):
    paths = [star(tmp_path / "a.star", np.arange(500) // 5), star(tmp_path / "b.star", [0, 0])]
    for seed in range(5):
        large, small = drawn(paths, 11, seed)
        assert [row // 50 for row in large] == list(range(10)) and len(small) == 1


def test_the_seed_decides_and_the_subset_comes_first(tmp_path):
    paths = [star(tmp_path / "p.star", np.arange(200) // 20)]
    assert drawn(paths, 20, 1) == drawn(paths, 20, 1) != drawn(paths, 20, 2)
    assert [row // 20 for row in drawn(paths, 5, subset="101-")[0]] == [5, 6, 7, 8, 9]


@pytest.mark.parametrize("kind", ["stacks", "list", "star", "cistem", "cs"])
def test_stacks_stand_for_micrographs(tmp_path, kind):
    data = images(12)
    stacks = [save_mrc(tmp_path / f"{i}.mrcs", data[4 * i : 4 * i + 4]) for i in range(3)]
    names, places = np.repeat([stack.name for stack in stacks], 4), np.arange(12) % 4
    relion = {"rlnImageName": [f"{i + 1}@{name}" for i, name in zip(places, names, strict=True)]}
    cistem = {"cisTEMPositionInStack": places + 1, "cisTEMStackFilename": names}
    paths = {
        "stacks": stacks,
        "list": [save(tmp_path / "p.txt", "0.mrcs\n1.mrcs\n2.mrcs\n")],
        "star": [save(tmp_path / "p.star", star_text(particles=relion))],
        "cistem": [save(tmp_path / "c.star", star_text(particles=cistem))],
        "cs": [save_cs(tmp_path / "p.cs", {"blob/path": names.astype("S"), "blob/idx": places})],
    }[kind]
    sample = open_particles(paths, sample=6).images.read()
    _, rows = np.nonzero((sample[:, None] == data).all(axis=(2, 3)))
    assert (rows // 4).tolist() == [0, 0, 1, 1, 2, 2] and (np.diff(rows) > 0).all()


def test_only_the_drawn_stacks_are_needed_and_messages_name_the_true_row(tmp_path):
    path = project(tmp_path, rlnImageName=[f"1@{i}.mrcs" for i in range(4)])
    ((row,),) = drawn([path], 1, subset="2-")
    with pytest.raises(InputError, match=f"row {row + 1}: the stack {row}.mrcs was not found"):
        open_particles([path], subset="2-", sample=1)
    stack = save_mrc(tmp_path / f"{row}.mrcs", images())
    assert open_particles([path], subset="2-", sample=1).files == (path, stack)


def test_an_empty_sample_is_refused(tmp_path):
    with pytest.raises(InputError, match="sample must be a whole number from 1"):
        Settings(sample=0)
    with pytest.raises(InputError, match="1 or more"):
        open_particles([project(tmp_path)], sample=0)


@pytest.mark.parametrize("step", [1, 2, 99, 4999])
def test_few_rows_and_many_are_cut_alike(step):
    values = [b"x" * (i % 3) + b"%d" % i if i % 7 else b"" for i in range(5000)]
    assert list(Column.of(values).where(np.arange(5000) % step == 0)) == values[::step]


def test_runs_of_other_samples_are_told_apart():
    marks = [fingerprint.of_stage("spca", "", Settings(sample=size)) for size in (None, 5, 6)]
    assert len(set(marks)) == 3


def test_select_leads_from_a_sample_to_the_original_rows(cli, tiny_star, tiny_flags, tmp_path):
    fields = {
        "uid": np.arange(200, dtype=np.uint64) + 1000,
        "blob/path": np.array([str(tiny_star.with_suffix(".mrcs"))] * 200, "S"),
        "blob/idx": np.arange(200),
    }
    source, out = save_cs(tmp_path / "p.cs", fields), tmp_path / "out"
    command = ["run", source, "-o", out, *tiny_flags, "--seed", 3, "--sample"]
    cli(*command, 80)
    for name in ("kept.cs", "kept.star"):
        cli("select", out / "denoised.star", "-o", tmp_path / name, "--min-score", 0)
    (rows,) = drawn([source], 80, 3)
    np.testing.assert_array_equal(np.load(tmp_path / "kept.cs"), np.load(source)[rows])
    names = starfile.read(tmp_path / "kept.star")["particles"]["rlnImageName"]
    assert [int(name.partition("@")[0]) - 1 for name in names] == rows
    assert "with sample 80, not 90" in cli(*command, 90, status=1).stderr
