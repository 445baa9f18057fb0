"""`select -o kept.cs`."""

import numpy as np
import pytest
from cryosparc.dataset import Dataset
from formats.samples import cs_fields, findings, images, project, save_cs, save_mrc

from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.outputs.denoised_star import write_denoised_star

KEPT = [0, 2, 3]
EXTRA = {"pick_stats/power": np.float32([1, 2, 3, 4]), "ctf/type": np.array([b"spline"] * 4)}


@pytest.fixture
def job(tmp_path):
    save_mrc(tmp_path / "CS a,b/J1/extract/a.mrc", images())
    return tmp_path / "CS a,b/J2"


@pytest.fixture
def denoised(tmp_path):
    """Writes the STAR file of a run on some inputs, in which the second particle scores low."""

    def write(*inputs):
        star = tmp_path / "out/denoised.star"
        stack = save_mrc(star.with_suffix(".mrcs"), images())
        scores = findings(np.array([1, 0, 1, 1.0]))
        metadata = open_particles(inputs).metadata
        write_denoised_star(star, metadata, stack=stack, findings=scores, ctf_removed=True)
        return star

    return write


def split_job(job):
    fields = cs_fields()
    own = {k: v for k, v in fields.items() if k.startswith(("uid", "alignments"))}
    passed = {k: v for k, v in (fields | EXTRA).items() if not k.startswith("alignments")}
    return save_cs(job / "p.cs", own), save_cs(job / "passthrough.cs", passed, [3, 1, 0, 2])


def assert_rows(path, fields):
    records = np.load(path)
    assert set(records.dtype.names) == set(fields)
    for name, values in fields.items():
        assert records[name].dtype == values.dtype
        np.testing.assert_array_equal(records[name], values[KEPT])


@pytest.mark.parametrize("given", [1, 2])
def test_the_original_rows_come_back_with_every_field(cli, job, denoised, given):
    cli("select", denoised(*split_job(job)[:given]), "-o", job / "kept.cs")
    assert_rows(job / "kept.cs", cs_fields() | EXTRA)
    assert {path.name for path in job.iterdir()} == {"p.cs", "passthrough.cs", "kept.cs"}
    np.testing.assert_array_equal(open_particles([job / "kept.cs"]).images.read(), images()[KEPT])


def test_the_makers_own_library_writes_the_input_and_loads_the_selection(cli, job, denoised):
    fields = cs_fields() | EXTRA | {"ctf/anisomag": np.float32([[1 / 3, 0, 0, 1 / 3]] * 4)}
    Dataset.load(save_cs(job / "ours.cs", fields)).save(job / "theirs.cs")
    cli("select", denoised(job / "theirs.cs"), "-o", job / "kept.cs")
    kept = Dataset.load(job / "kept.cs")
    assert set(kept.fields()) == set(fields)
    for name, values in fields.items():
        expected = values.astype(str) if values.dtype.kind == "S" else values
        np.testing.assert_array_equal(kept[name], expected[KEPT])


def test_originals_that_have_moved(cli, job, denoised, tmp_path):
    star, kept = denoised(*split_job(job)), tmp_path / "kept.cs"
    moved = job.rename(tmp_path / "archive")
    assert "--original" in cli("select", star, "-o", kept, status=1).stderr
    other = save_cs(tmp_path / "other.cs", cs_fields(), [0, 1])
    failed = cli("select", star, "-o", kept, "--original", other, status=1)
    assert "2 of the kept particles" in failed.stderr and not kept.exists()
    named = ["--original", moved / "p.cs", "--original", moved / "passthrough.cs"]
    cli("select", star, "-o", kept, *named)
    assert_rows(kept, cs_fields() | EXTRA)


def test_several_sets_keep_the_fields_that_they_share(cli, job, denoised):
    longer = cs_fields("J1/../J1/extract/a.mrc")
    first = save_cs(job / "a.cs", cs_fields() | EXTRA, [0, 1])
    star = denoised(first, save_cs(job / "b.cs", longer, [2, 3]))
    assert "pick_stats/power" in cli("select", star, "-o", job / "kept.cs").stderr
    longer["blob/path"][0] = cs_fields()["blob/path"][0]
    assert_rows(job / "kept.cs", longer)


def test_what_has_no_original_rows_is_refused(cli, job, denoised, tmp_path):
    main, kept = save_cs(job / "p.cs", cs_fields()), tmp_path / "kept.cs"
    star = denoised(main)
    for flags, message in [
        (["-o", main, "--overwrite"], "is an input"),
        (["-o", kept, "--images", "denoised"], "name the raw images"),
        (["-o", tmp_path / "kept.star", "--original", main], "is for a .cs output"),
    ]:
        assert message in cli("select", star, *flags, status=1).stderr
    twice = save_cs(job / "twice.cs", cs_fields() | {"uid": np.uint64([5, 5, 6, 7])})
    assert "repeats a uid" in cli("select", denoised(twice), "-o", kept, status=1).stderr
    star = denoised(project(tmp_path / "relion"))
    assert "did not read .cs files" in cli("select", star, "-o", kept, status=1).stderr
    assert not kept.exists()
