import mrcfile
import numpy as np
import pytest
import starfile
from scipy import ndimage

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.imaging import ctf as transfer
from smhdenoise.simulation import Kind, phantom, simulate
from smhdenoise.simulation.projector import Projector, rotation_matrices

MAPS = [phantom(32, seed=0)]


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


def filtered(images, weights):
    return np.fft.ifft2(np.fft.fft2(images) * weights).real


def test_the_phantom_is_centred_lopsided_and_seeded():
    volume = MAPS[0]
    np.testing.assert_allclose(ndimage.center_of_mass(volume), 16, atol=0.01)
    np.testing.assert_array_equal(volume, phantom(32, seed=0))
    inner = volume[1:, 1:, 1:]
    turned = [np.flip(inner, axes) for axes in [0, 1, 2, (0, 1), (0, 2), (1, 2), (0, 1, 2)]]
    assert max(correlation(inner, other) for other in turned) < 0.85
    assert correlation(volume, phantom(32, seed=1)) < 0.85


@pytest.mark.parametrize(("size", "box"), [(32, 32), (33, 33), (32, 49), (48, 32), (49, 31)])
def test_a_gaussian_projects_to_where_relion_puts_it(size, box):
    """The closed form, with lengths as shares of the box."""
    centre, width = np.array([0.15, -0.1, 0.05]), 0.06
    z, y, x = (np.indices((size,) * 3) - size // 2) / size
    squared = (x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2
    angles, shifts = np.array([[30.0, 70, -110], [200, 140, 15]]), np.array([[1.5, -2], [0, 0]])
    spectra = Projector(np.exp(-squared / (2 * width**2)), box).spectra(angles, shifts)
    y, x = (np.indices((box, box)) - box // 2) / box
    for spectrum, matrix, shift in zip(spectra, rotation_matrices(angles), shifts, strict=True):
        cx, cy = (matrix @ centre)[:2] + shift[::-1] / box
        expected = np.exp(-((x - cx) ** 2 + (y - cy) ** 2) / (2 * width**2))
        image = np.fft.irfft2(spectrum, (box, box))
        np.testing.assert_allclose(image / image.sum() * expected.sum(), expected, atol=0.01)


def test_the_angles_are_relions():
    def rz(a):
        return np.array([[np.cos(a), np.sin(a), 0], [-np.sin(a), np.cos(a), 0], [0, 0, 1]])

    rot, tilt, psi = 0.3, 1.1, -2.0
    ry = np.array([[np.cos(tilt), 0, -np.sin(tilt)], [0, 1, 0], [np.sin(tilt), 0, np.cos(tilt)]])
    found = rotation_matrices(np.degrees([[rot, tilt, psi]]))[0]
    np.testing.assert_allclose(found, rz(psi) @ ry @ rz(rot), atol=1e-12)


@pytest.mark.parametrize("colored", [False, True])
def test_the_snr_and_the_noise(colored):
    made = simulate(MAPS, n=300, box=32, snr=0.25, ctf=True, colored=colored)
    disc = np.hypot(*(np.indices((32, 32)) - 16)) <= 16
    noise = made.images - made.clean
    assert made.clean[:, disc].var() == pytest.approx(0.25, rel=0.02)
    assert noise.var() == pytest.approx(1, rel=0.02)
    assert (correlation(noise[:, 1:], noise[:, :-1]) > 0.05) == colored


@pytest.mark.parametrize("correction", ["none", "phase-flipped", "premultiplied"])
def test_the_ctf_records_describe_the_images(correction):
    common = {"n": 12, "box": 33, "ctf": True, "phase_shift": 60, "optics_groups": 2}
    made, plain = simulate(MAPS, correction=correction, **common), simulate(MAPS, **common)
    sy, sx = np.meshgrid(*[np.fft.fftfreq(33, made.pixel_size)] * 2, indexing="ij")
    ctf = transfer.evaluate(made.ctf, sy.ravel(), sx.ravel()).reshape(12, 33, 33)
    factor = {"none": 1, "phase-flipped": np.sign(ctf), "premultiplied": ctf}[correction]
    np.testing.assert_allclose(made.clean, filtered(made.projections, ctf * factor), atol=1e-4)
    np.testing.assert_allclose(made.images, filtered(plain.images, factor), atol=1e-4)
    assert set(made.ctf["voltage"]) == {200, 300}
    assert made.ctf["premultiplied"].all() == (correction == "premultiplied")


def test_shifts_contrast_and_polarity():
    made = simulate(MAPS, n=40, box=32, shift=0.03, origins=True, contrast=0.3, dark=True)
    centres = np.array([ndimage.center_of_mass(image) for image in made.clean])
    np.testing.assert_allclose(centres + made.origins, 16, atol=0.15)
    assert made.shifts.std() == pytest.approx(0.03 * 32, rel=0.3)
    mass = made.clean.sum(axis=(1, 2))
    assert mass.max() < 0 and 1.5 < mass.min() / mass.max() <= 1.3 / 0.7


def test_junk_has_a_blank_truth():
    made = simulate(MAPS, n=100, box=32, snr=1, empty=0.2, ice=0.1, edges=0.05, halves=True)
    assert list(np.bincount(made.kinds)) == [65, 20, 10, 5]
    np.testing.assert_array_equal(made.clean.any(axis=(1, 2)), made.kinds == Kind.PARTICLE)
    assert made.images[made.kinds == Kind.EMPTY].var() == pytest.approx(1, rel=0.05)
    assert made.images[made.kinds >= Kind.ICE].var(axis=(1, 2)).min() > 1.7
    assert list(np.bincount(made.particles().halves)) == [0, 50, 50]


def test_pure_noise():
    made = simulate(MAPS, n=20, box=32, snr=0)
    assert not made.clean.any() and made.images.var() == pytest.approx(1, rel=0.05)


def test_each_pick_of_a_mixture_shows_its_own_map():
    other = phantom(32, seed=1)
    mixed = simulate([MAPS[0], other], n=10, box=32)
    alone = [simulate([volume], n=10, box=32).clean for volume in (MAPS[0], other)]
    assert list(np.bincount(mixed.molecules)) == [5, 5]
    for row, molecule in enumerate(mixed.molecules):
        assert correlation(mixed.clean[row], alone[molecule][row]) > 0.9999


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"empty": 0.7, "ice": 0.4}, "add up"),
        ({"phase_shift": 90}, "--ctf"),
        ({"maps": [np.ones((8, 8, 8))]}, "constant"),
        ({"maps": [np.ones((8, 8))]}, "cube"),
    ],
)
def test_impossible_conditions(conditions, message):
    with pytest.raises(InputError, match=message):
        simulate(**conditions)


def test_the_files_hold_what_the_function_returns(cli, tmp_path):
    mrcfile.write(tmp_path / "map.mrc", MAPS[0], voxel_size=6.0)
    flags = "-n 500 --box 48 --ctf --optics-groups 4 --shift 0.02 --origins --halves --ice 0.1 -j 2"
    result = cli("simulate", "-o", tmp_path, "--map", tmp_path / "map.mrc", *flags.split())
    made = simulate(
        MAPS, n=500, box=48, pixel_size=4.0, ctf=True, optics_groups=4, shift=0.02, origins=True,
        halves=True, ice=0.1,
    )  # fmt: skip
    particles = open_particles([result.stdout.strip()])
    np.testing.assert_array_equal(particles.images.read(), made.images)
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "clean.mrcs"), made.clean)
    np.testing.assert_array_equal(mrcfile.read(tmp_path / "projections.mrcs"), made.projections)
    np.testing.assert_array_equal(particles.halves, made.halves)
    np.testing.assert_allclose(particles.origins, made.origins, atol=1e-6)
    np.testing.assert_allclose(particles.ctf.tolist(), made.ctf.tolist(), rtol=1e-6)
    tables = starfile.read(tmp_path / "particles.star")
    assert particles.pixel_size == 4.0 and len(tables["optics"]) == 4
    np.testing.assert_array_equal(
        tables["particles"]["smhTrueKind"] == "ice", made.kinds == Kind.ICE
    )

    assert "--overwrite" in cli("simulate", "-o", tmp_path, status=1).stderr
    cli("simulate", "-o", tmp_path, "-n", 5, "--box", 16, "--overwrite")
    assert not (tmp_path / "projections.mrcs").exists()
