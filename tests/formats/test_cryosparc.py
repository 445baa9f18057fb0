import numpy as np
import pytest
from formats.samples import (
    assert_standard_reading,
    cs_fields,
    findings,
    images,
    save,
    save_cs,
    save_mrc,
)
from scipy.spatial.transform import Rotation

from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.alignments import euler_angles
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.outputs.denoised_star import write_denoised_star
from smhdenoise.formats.outputs.selection import select
from smhdenoise.formats.star.reader import read_star


@pytest.fixture
def job(tmp_path):
    save_mrc(tmp_path / "J1/extract/a.mrc", images(), space_group=1)
    return tmp_path / "J2"


def only(*prefixes):
    return {k: v for k, v in cs_fields().items() if k.startswith(("uid", *prefixes))}


@pytest.mark.parametrize("prefix", ["", ">"])
def test_reads_as_the_same_particles_in_relion_do(job, prefix):
    path = save_cs(job / "p.cs", cs_fields(prefix + "J1/extract/a.mrc"))
    assert_standard_reading(open_particles([path]))


def test_micrographs_and_filaments(job):
    extra = {
        "location/micrograph_path": np.array([b"b.mrc", b"a.mrc", b"b.mrc", b"c.mrc"]),
        "filament/filament_uid": np.uint64([2**64 - 1, 5, 5, 5]),
    }
    marked = open_particles([save_cs(job / "p.cs", cs_fields() | extra)])
    assert marked.helical and marked.micrographs.tolist() == [0, 1, 0, 2]
    plain = open_particles([save_cs(job / "p.cs", cs_fields())])
    assert not plain.helical and plain.micrographs is None


def test_a_header_longer_than_numpy_allows_by_default(job):
    extra = {f"components_mode_{i}/value": np.zeros(4, np.float32) for i in range(500)}
    assert_standard_reading(open_particles([save_cs(job / "p.cs", cs_fields() | extra)]))


def test_passthrough_is_joined_on_uid_in_any_order_or_found_beside(job):
    main = save_cs(job / "J2_particles.cs", only("alignments"))
    through = save_cs(job / "J2_passthrough_particles.cs", only("blob", "ctf"), [2, 0, 3, 1])
    for paths in ([main, through], [through, main], [main]):
        particles = open_particles(paths)
        assert_standard_reading(particles)
        assert through in particles.files
        assert len(particles.warnings) == (len(paths) == 1)


def test_classes_can_share_one_passthrough(job):
    first = save_cs(job / "class_0.cs", only("alignments", "blob"), [0, 1])
    second = save_cs(job / "class_1.cs", only("alignments", "blob"), [2, 3])
    through = save_cs(job / "passthrough.cs", only("ctf"))
    assert_standard_reading(open_particles([first, second, through]))


def test_files_of_different_jobs_are_refused(job):
    main = save_cs(job / "p.cs", only("blob"), [0, 1, 2])
    for rows, message in [([0, 2], "row 2: uid 7 is not in"), ([3], "shares no uid")]:
        with pytest.raises(InputError, match=message):
            open_particles([main, save_cs(job / "passthrough.cs", only("ctf"), rows)])
    with pytest.raises(InputError, match="repeats a uid"):
        open_particles([main, save_cs(job / "passthrough.cs", only("ctf"), [0, 1, 2, 2])])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"blob/path": None}, "no blob/path field"),
        ({"ctf/accel_kv": None}, "half a CTF.*lacks ctf/accel_kv"),
        ({"ctf/df1_A": np.float32([1e4, np.nan, 1e4, 1e4])}, "row 2: ctf/df1_A 'nan'"),
        ({"blob/idx": np.uint32([0, 1, 2, 4])}, "row 4: blob/idx.*past the end"),
        ({"blob/idx": np.float32([0, 1, 2, 3])}, "blob/idx has the type float32"),
        ({"blob/path": np.array([b"a\nb"] * 4)}, "line break"),
        ({"notes": np.array([None] * 4)}, "not a table of plain records"),
    ],
)
def test_unusable_fields(job, changes, message):
    fields = {k: v for k, v in (cs_fields() | changes).items() if v is not None}
    with pytest.raises(InputError, match=f"p.cs.*{message}"):
        open_particles([save_cs(job / "p.cs", fields)])


def test_damaged_and_compressed_files(job):
    whole = save_cs(job / "p.cs", cs_fields()).read_bytes()
    for content, message in [
        (whole[:-1], "truncated"),
        (whole[:40], "header is damaged"),
        (whole.replace(b"(4,), }" + b" " * 11, b"(400000000000,), }"), "lists 400,000,000,000"),
        (b"\x95CSDAT" + bytes(50), "compressed format"),
    ]:
        with pytest.raises(InputError, match=message):
            open_particles([save(job / "p.cs", content)])


def test_euler_angles_give_relions_matrix():
    def rz(a):
        return np.array([[np.cos(a), np.sin(a), 0], [-np.sin(a), np.cos(a), 0], [0, 0, 1]])

    def ry(a):
        return np.array([[np.cos(a), 0, -np.sin(a)], [0, 1, 0], [np.sin(a), 0, np.cos(a)]])

    special = [[0, 0, 0], [0, 0, 1], [np.pi, 0, 0]]
    poses = np.vstack([special, np.random.default_rng(0).normal(size=(20, 3)) * 2])
    for pose, (rot, tilt, psi) in zip(poses, np.radians(euler_angles(poses)), strict=True):
        expected = Rotation.from_rotvec(pose).as_matrix().T
        np.testing.assert_allclose(rz(psi) @ ry(tilt) @ rz(rot), expected, atol=1e-12)


def test_the_way_back_keeps_uids_and_poses(job):
    metadata = open_particles([save_cs(job / "p.cs", cs_fields())]).metadata
    denoised, kept = job / "denoised.star", job / "kept.star"
    write_denoised_star(
        denoised,
        metadata,
        stack=job / "denoised.mrcs",
        findings=findings(np.ones(4)),
        ctf_removed=True,
    )
    select(denoised, kept, final=kept)
    assert_standard_reading(open_particles([kept]))
    table = read_star(kept)["particles"]
    assert list(map(int, table["csUid"])) == cs_fields()["uid"].tolist()
    np.testing.assert_allclose(table["rlnAngleTilt"].numbers(), np.degrees(0.5), rtol=1e-6)
