"""Groups, classes, half-sets and higher-order optics."""

import json
from math import factorial

import numpy as np
import pytest
from formats.samples import assert_standard_reading, cs_fields, images, save, save_cs, save_mrc

from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.tables import read_cryosparc
from smhdenoise.formats.inputs.particles import open_particles

BEST = np.array([2, 0, 1, 2])


@pytest.fixture
def job(tmp_path):
    save_mrc(tmp_path / "J1/extract/a.mrc", images())
    return tmp_path / "J2"


def only(*prefixes):
    return {k: v for k, v in cs_fields().items() if k.startswith(("uid", *prefixes))}


def group(path, kind="particle", **files):
    results = "".join(
        f"  {name}:\n    metafile: '>{file}'\n    num_items: 4\n    type: particle.{name}\n"
        for name, file in files.items()
    )
    head = f"created: 2024-01-02 03:04:05.6\ngroup:\n  name: particles\n  type: {kind}\n"
    return save(path, f"{head}results:\n{results}version: v4.4.1\n")


def test_a_group_takes_each_result_from_its_own_file(job):
    stale = {"ctf/df1_A": np.full(4, 5000, np.float32)}
    save_cs(job / "main.cs", only("alignments") | stale)
    through = save_cs(job / "a_passthrough.cs", only("blob", "ctf"), [2, 0, 3, 1])
    path = group(job / "p.csg", blob=through.name, ctf=through.name, alignments3D="main.cs")
    particles = open_particles([path])
    assert_standard_reading(particles)
    assert {path, through, job / "main.cs"} <= set(particles.files) and not particles.warnings


def test_unusable_groups(job):
    for path, message in [
        (group(job / "a.csg", blob="gone.cs"), "its blob in gone.cs, which was not found"),
        (group(job / "b.csg", "volume", map="v.cs"), "of the type volume"),
        (save(job / "c.csg", "results: [1"), "not a cryoSPARC group"),
        (save(job / "d.csg", ""), "not a cryoSPARC group"),
    ]:
        with pytest.raises(InputError, match=message):
            open_particles([path])


def classes(form):
    """Three classes, of which each particle's likeliest has its standard alignment."""
    chosen = np.eye(3, dtype=bool)[BEST]
    stacked = {"class_posterior": np.float32(0.1 + 0.7 * chosen)}
    for name in ("pose", "shift", "psize_A"):
        values = cs_fields()[f"alignments3D/{name}"]
        stacked[name] = np.full((4, 3, *values.shape[1:]), 9, np.float32)
        stacked[name][chosen] = values
    split = cs_fields()["alignments3D/split"]
    if form == "multi":
        return {f"alignments3D_multi/{k}": v for k, v in (stacked | {"split": split}).items()}
    stacked["split"] = np.tile(split[:, None], 3)
    return {f"alignments_class_{n}/{k}": v[:, n] for n in (2, 0, 1) for k, v in stacked.items()}


@pytest.mark.parametrize("form", ["multi", "class"])
def test_the_likeliest_class_overrules_a_pose_that_was_passed_through(job, form):
    main = save_cs(job / "p.cs", only("blob", "ctf") | classes(form))
    older = only("alignments") | {"alignments3D/shift": np.ones((4, 2), np.float32)}
    for paths in ([main], [save_cs(job / "passthrough.cs", older), main]):
        assert_standard_reading(open_particles(paths))
        [dataset] = read_cryosparc(paths)
        np.testing.assert_array_equal(dataset.numbers("rlnClassNumber"), BEST + 1)
        np.testing.assert_allclose(dataset.numbers("rlnAngleTilt"), np.degrees(0.5), rtol=1e-6)


def test_a_later_refinement_keeps_its_poses_and_the_earlier_class(job):
    main = save_cs(job / "p.cs", cs_fields() | {"alignments3D/shift": np.zeros((4, 2))})
    [dataset] = read_cryosparc([main, save_cs(job / "passthrough.cs", only() | classes("multi"))])
    assert not dataset.numbers("rlnOriginXAngst").any()
    np.testing.assert_array_equal(dataset.numbers("csLikeliestClass"), BEST + 1)


def test_classes_that_cannot_be_used(job):
    fields = only("blob") | classes("multi")
    odd = fields | {"alignments3D_multi/pose": np.zeros((4, 2, 3))}
    with pytest.raises(InputError, match="does not fit 3 classes"):
        read_cryosparc([save_cs(job / "p.cs", odd)])
    del fields["alignments3D_multi/class_posterior"]
    assert (
        "classes and their poses" in read_cryosparc([save_cs(job / "p.cs", fields)])[0].warnings[0]
    )


def test_a_split_of_zeros_is_no_half_set_unless_the_other_half_is_given(job):
    first, second = (
        save_cs(job / f"{name}.cs", cs_fields(), rows)
        for name, rows in {"a": [0, 3], "b": [1, 2]}.items()
    )
    alone = open_particles([first])
    assert alone.halves is None and not alone.warnings
    assert open_particles([first, second]).halves.tolist() == [1, 1, 2, 2]


def zernike_phase(text, parity, k, angle):
    """RELION's sum, with its polynomials by n and then by m."""
    orders = [(n, m) for n in range(parity, 5, 2) for m in range(-n, n + 1, 2)]
    phase = 0
    for coefficient, (n, m) in zip(json.loads(text), orders, strict=True):
        for i in range((n - abs(m)) // 2 + 1):
            below = factorial(i) * factorial((n + m) // 2 - i) * factorial((n - m) // 2 - i)
            radial = (-1) ** i * factorial(n - i) / below * k ** (n - 2 * i)
            phase += coefficient * radial * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle))
    return phase


@pytest.mark.parametrize("cs", [2.7, 0])
def test_higher_orders_give_the_same_phases_in_relions_columns(job, cs):
    random, groups = np.random.default_rng(0), np.array([0, 1, 1, 0])
    sizes = {"shift_A": (2, 1), "tilt_A": (2, 1e4), "trefoil_A": (2, 1e4), "tetra_A": (4, 1e7)}
    sizes["anisomag"] = (4, 0.01)
    own = {k: np.float32(random.normal(0, size, (2, n))) for k, (n, size) in sizes.items()}
    fields = cs_fields() | {f"ctf/{k}": v[groups] for k, v in own.items()}
    fields |= {"ctf/exp_group_id": groups + 7, "ctf/cs_mm": np.full(4, cs, np.float32)}
    fields["ctf/accel_kv"] = np.float32([300, 200])[groups]
    path = save_cs(job / "p.cs", fields)
    [dataset] = read_cryosparc([path])
    assert dataset.groups.tolist() == groups.tolist()
    assert "not been confirmed" in open_particles([path]).warnings[0]
    k, angle = random.uniform(0, 0.4, 50), random.uniform(-np.pi, np.pi, 50)

    def wave(pair, m):
        return pair[0] * np.cos(m * angle) + pair[1] * np.sin(m * angle)

    for row, lam in enumerate((0.0196876, 0.0250795)):
        shift, tilt, trefoil, tetra, stretch = (values[row] for values in own.values())
        cubic = lam**2 * k**3 * (wave(tilt, 1) + wave(trefoil, 3) / 3)
        odd = zernike_phase(dataset.optics["rlnOddZernike"][row], 1, k, angle)
        mrad = [dataset.numbers(f"rlnBeamTilt{axis}", 0)[row] for axis in "XY"]
        assert any(mrad) == bool(cs)
        odd -= 2e4 * np.pi * cs * lam**2 * k**3 * wave(mrad, 1)
        np.testing.assert_allclose(odd, 2 * np.pi * (cubic - k * wave(shift, 1)), atol=1e-4)
        quartic = 2 * np.pi * lam**3 * k**4 * (wave(tetra[:2], 2) + wave(tetra[2:], 4) / 4)
        even = zernike_phase(dataset.optics["rlnEvenZernike"][row], 0, k, angle)
        np.testing.assert_allclose(even, quartic, atol=1e-3)
        matrix = [dataset.numbers(f"rlnMagMat{i}")[row] for i in ("00", "01", "10", "11")]
        product = np.reshape(matrix, (2, 2)) @ (np.eye(2) + stretch.reshape(2, 2))
        np.testing.assert_allclose(product, np.eye(2), atol=1e-8)


@pytest.mark.parametrize(("value", "warnings"), [(0, 0), (np.nan, 1)])
def test_higher_orders_that_are_not_set_add_no_column(job, value, warnings):
    extra = {"ctf/tilt_A": np.full((4, 2), value, np.float32), "ctf/anisomag": np.zeros((4, 4))}
    [dataset] = read_cryosparc([save_cs(job / "p.cs", cs_fields() | extra)])
    assert "rlnBeamTiltX" not in dataset and "rlnMagMat00" not in dataset
    assert len(dataset.warnings) == warnings


@pytest.mark.parametrize("anisomag", [0.09, 1 / 3, 1, -0.5])
def test_a_merged_pixel_size_is_the_stated_one_times_one_plus_anisomag(job, anisomag):
    stretch = np.float32([0, 0, anisomag, anisomag])[:, None] * np.float32([1, 0, 0, 1])
    particles = open_particles([save_cs(job / "p.cs", cs_fields() | {"ctf/anisomag": stretch})])
    np.testing.assert_allclose(particles.distortions.zoom, 1 + stretch[:, 0], rtol=1e-6)
    assert not particles.warnings


@pytest.mark.parametrize("anisomag", [[-1, 0, 0, -1], [-2, 0, 0, 0], [9, 0, 0, 9]])
def test_an_impossible_magnification_is_named(job, anisomag):
    extra = {"ctf/anisomag": np.float32([anisomag] * 4)}
    with pytest.raises(InputError, match="ctf/anisomag"):
        open_particles([save_cs(job / "p.cs", cs_fields() | extra)])
