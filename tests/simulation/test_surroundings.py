"""What surrounds a real pick: room, other particles, repeats, masks, ramps and filaments."""

import tracemalloc

import mrcfile
import numpy as np
import pytest
import starfile
from scipy import ndimage

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.simulation import Conditions, Kind, Simulator, body, phantom, simulate, stack

MAPS = [phantom(24)]
#: Signal next to which the noise does not count.
LOUD = {"snr": 1e8}


def distances(box):
    return np.hypot(*(np.indices((box, box)) - box // 2))


def ball(width):
    """A map of a Gaussian whose deviation is `width` of the box."""
    return np.exp(-(((np.indices((24,) * 3) - 12) / (24 * width)) ** 2).sum(axis=0) / 2)


def peaks(image, floor):
    """(m, 2) local maxima above `floor`, in pixels from the centre."""
    found = (image == ndimage.maximum_filter(image, 3)) & (image > floor)
    return np.argwhere(found) - len(image) // 2


def test_a_roomy_box_holds_the_same_particle_at_the_same_energy():
    tight = simulate(MAPS, n=20, box=24, shift=0.04)
    roomy = simulate([MAPS[0] + 5], n=20, box=48, shift=0.02, fill=0.5)  # the solvent is not seen
    assert roomy.pixel_size == tight.pixel_size
    error = roomy.clean - np.pad(tight.clean, [(0, 0), (12, 12), (12, 12)])
    assert (error**2).sum() < 0.003 * (tight.clean**2).sum()


def test_the_snr_is_that_of_the_maps_disc_at_any_fill():
    made = simulate(MAPS, n=20, box=33, fill=0.7, ctf=True, snr=0.3, neighbors=1)
    assert made.clean[:, distances(33) <= 0.7 * 16].var() == pytest.approx(0.3, rel=0.01)


def test_neighbors_ring_the_particle_and_stay_out_of_the_truth():
    common = {"n": 6, "box": 64, "fill": 0.375, "shift": 0.02, **LOUD}
    alone, made = (simulate([ball(0.08)], neighbors=count, **common) for count in (0, 5))
    np.testing.assert_allclose(made.clean, alone.clean, atol=0.01 * alone.clean.max())
    radius = 24 * body.radius(ball(0.08))
    assert 2 < radius / (0.08 * 24) < 2.8  # in deviations of the Gaussian
    for others, shift in zip(made.images - made.clean, made.shifts, strict=True):
        places = peaks(others, made.clean.max() / 2) - shift
        assert len(places) == 5 and np.abs(places.mean(axis=0)).max() < 0.5 * radius
        assert (np.abs(np.hypot(*places.T) - 2.45 * radius) < 0.35 * radius + 0.8).all()


def test_a_neighbor_does_not_wrap_round():
    made = simulate([ball(0.08)], n=30, box=24, neighbors=1, **LOUD)
    others = (made.images - made.clean) / made.clean.max()
    for image in *others, *others.swapaxes(1, 2):
        assert min(image[0].max(), image[-1].max()) < 0.02
    assert others[:, [0, -1]].max() > 0.5


def test_neighbors_pass_through_the_ctf():
    common = {"n": 4, "box": 48, "fill": 0.4, "neighbors": 1, "ctf": True, "dark": True, **LOUD}
    made = simulate([ball(0.08)], **common)
    energies = [(part**2).sum(axis=(1, 2)) for part in (made.images - made.clean, made.clean)]
    np.testing.assert_allclose(*energies, rtol=0.03)


def test_aggregates_and_fragments():
    shares = {"empty": 0.1, "aggregates": 0.2, "fragments": 0.3}
    made = simulate(MAPS, n=20, box=48, fill=0.5, **shares, **LOUD)
    assert list(np.bincount(made.kinds)) == [8, 2, 0, 0, 4, 6]
    np.testing.assert_array_equal(made.clean.any(axis=(1, 2)), made.kinds == Kind.PARTICLE)
    mass = made.images.sum(axis=(1, 2)) / made.clean.sum(axis=(1, 2)).max()
    for kind, share, reach in (Kind.AGGREGATE, 3, 24 * 0.3), (Kind.FRAGMENT, 1 / 3, 1.5):
        np.testing.assert_allclose(mass[made.kinds == kind], share, rtol=0.1)
        for image in made.images[made.kinds == kind]:
            assert np.hypot(*np.subtract(ndimage.center_of_mass(image), 24)) < reach


def test_a_mask_fades_the_images_to_their_level():
    common = {"n": 10, "box": 32, "gray_scales": 2, "ramps": 1, "empty": 1}
    plain, made = simulate(MAPS, **common), simulate(MAPS, mask=0.25, **common)
    window, distance = (made.images - made.clean) / (plain.images - plain.clean), distances(32)
    np.testing.assert_array_equal(made.images[:, distance <= 8], plain.images[:, distance <= 8])
    assert not window[:, distance >= 11].any()
    assert np.median(window[:, np.abs(distance - 9.5) < 0.1]) == pytest.approx(0.5, abs=0.05)


def test_gray_scales_change_the_truth_and_masks_and_ramps_do_not():
    common = {"n": 200, "box": 16, "ctf": True}
    plain, made = simulate(MAPS, **common), simulate(MAPS, gray_scales=4, **common)
    scales = (made.images.std(axis=(1, 2)) / plain.images.std(axis=(1, 2)))[:, None, None]
    levels = (made.images / scales - plain.images)[:, :1, :1]
    assert np.quantile(np.log2(scales), [0, 0.5, 1]) == pytest.approx([-2, 0, 2], abs=0.3)
    assert levels.std() == pytest.approx(3, rel=0.2)
    for name in ("images", "clean", "projections"):
        changed = getattr(made, name) / scales - levels
        np.testing.assert_allclose(changed, getattr(plain, name), atol=1e-4)
    np.testing.assert_array_equal(simulate(MAPS, mask=0.2, ramps=1, **common).clean, plain.clean)


def test_ramps_are_planes_of_the_given_height_at_the_edge():
    ramps = simulate(MAPS, n=200, box=16, ramps=2).images - simulate(MAPS, n=200, box=16).images
    edges = np.stack([ramps[:, 0, 8], ramps[:, 8, 0]], axis=1)
    assert edges.std(axis=0) == pytest.approx(2, rel=0.15)
    np.testing.assert_allclose(
        ramps, np.tensordot(edges, 1 - np.indices((16, 16)) / 8, 1), atol=1e-4
    )


BUSY = {"n": 24, "box": 16, "ctf": True, "colored": True, "shift": 0.03, "ice": 0.2, "ramps": 1}


def test_repeats_are_exact_even_in_blocks_of_one(monkeypatch):
    monkeypatch.setattr(stack, "PIXELS_PER_BLOCK", 1)
    made = simulate(MAPS, repeats=0.75, gray_scales=2, **BUSY)
    firsts, counts = np.unique(made.originals, return_counts=True)
    assert list(counts) == [4] * 6 and (made.originals <= np.arange(24)).all()
    assert len(np.unique(made.images[firsts, 0, 0])) == 6
    for values in made.images, made.clean, made.ctf, made.shifts, made.angles, made.kinds:
        np.testing.assert_array_equal(values, values[made.originals])
    assert list(simulate(MAPS, n=3, box=16).originals) == [0, 1, 2]


def test_second_picks_share_their_patch_at_an_offset():
    made = simulate(MAPS, repeats=0.5, overlap=0.25, neighbors=2, origins=True, **BUSY)
    np.testing.assert_array_equal(made.origins, -made.shifts)
    seconds = np.flatnonzero(made.originals != np.arange(24))
    assert len(seconds) == 12
    for row, first in zip(seconds, made.originals[seconds], strict=True):
        step = np.rint(made.shifts[row] - made.shifts[first])
        assert 1 <= np.hypot(*step) <= 4
        shared = ndimage.shift(np.ones((16, 16)), step, order=0) > 0
        for images in made.projections, made.clean, made.images:
            gaps = images[row] - np.roll(images[first], step.astype(int), (0, 1))
            assert np.abs(gaps[shared]).max() < 1e-5
        assert gaps[~shared].std() > 0.5 and made.images[row][~shared].std() > 0.5


def test_a_filament_crosses_the_box_at_its_angle():
    made = simulate(n=12, box=32, filament=True, shift=0.03)
    assert made.particles().helical and np.ptp(made.angles[:, 2]) > 180
    y, x = np.indices((32, 32)) - 16
    for image, psi, (dy, dx) in zip(
        made.clean, np.radians(made.angles[:, 2]), made.shifts, strict=True
    ):
        along, across = (
            x * np.cos(psi) - y * np.sin(psi),
            (x - dx) * np.sin(psi) + (y - dy) * np.cos(psi),
        )
        assert np.abs(image[np.abs(across) > 9]).max() < 0.02 * image.max()
        masses = np.histogram(along, 4, (-14, 14), weights=image)[0]
        assert masses.min() > 0.7 * masses.max()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"ice": 0.5, "aggregates": 0.3, "fragments": 0.3}, "ice, aggregates and fragments add up"),
        ({"overlap": 0.1}, "Add --repeats"),
        ({"overlap": 0.01, "repeats": 0.1}, "less than a pixel"),
        ({"repeats": 1}, "Lower --repeats"),
        ({"fill": 0.2, "box": 16}, "Raise --fill"),
        ({"filament": True, "neighbors": 2}, "--neighbors or --filament"),
        ({"filament": True, "maps": MAPS}, "--map or --filament"),
    ],
)
def test_impossible_surroundings(conditions, message):
    with pytest.raises(InputError, match=message):
        simulate(**conditions)


def test_the_memory_of_a_canvas_is_counted():
    conditions = Conditions(n=1, box=384, fill=0.5, neighbors=1, fragments=1, ctf=True)
    tracemalloc.start()
    Simulator(conditions, MAPS).block(slice(0, 1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.memory_needed(conditions, [24]) < 3 * peak


def test_the_files_name_originals_and_filaments(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(stack, "PIXELS_PER_BLOCK", 3 * 16**2)
    flags = "-n 10 --box 16 --filament --repeats 0.3 --overlap 0.2 -j 2"
    cli("simulate", "-o", tmp_path, *flags.split())
    made = simulate(n=10, box=16, filament=True, repeats=0.3, overlap=0.2)
    particles = open_particles([tmp_path / "particles.star"])
    np.testing.assert_array_equal(particles.images.read(), made.images)
    table = starfile.read(tmp_path / "particles.star")["particles"]
    assert particles.helical and list(table["smhTrueOriginal"]) == list(made.originals + 1)


def test_a_maps_pixel_size_follows_the_fill(cli, tmp_path):
    mrcfile.write(tmp_path / "map.mrc", MAPS[0], voxel_size=6.0)
    flags = "-n 2 --box 32 --fill 0.5 --fragments 1"
    cli("simulate", "-o", tmp_path, "--map", tmp_path / "map.mrc", *flags.split())
    text = (tmp_path / "particles.star").read_text()
    assert open_particles([tmp_path / "particles.star"]).pixel_size == 9
    assert "fragment" in text and "smhTrueOriginal" not in text and "rlnHelical" not in text
