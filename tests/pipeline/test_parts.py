"""The pipeline's mathematics, each piece against a slow and obvious version."""

import threading

import naive
import numpy as np
import pytest
from scipy import special

from smhdenoise import bessel
from smhdenoise.arrays import inner
from smhdenoise.basis.disc import DiscBasis
from smhdenoise.basis.spca import Scatter, principal_components
from smhdenoise.estimators.graph import polynomial
from smhdenoise.graph import neighbors
from smhdenoise.graph.edges import Edges
from smhdenoise.graph.sharpening import sharpen
from smhdenoise.graph.weights import normalized
from smhdenoise.imaging import background, ctf
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.screening import screen
from smhdenoise.imaging.survey import survey
from smhdenoise.particles import ArrayImages
from smhdenoise.pipeline.harmonics.weights import Kernel, weigh
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.sets import Store
from smhdenoise.runtime import Runtime, scratch
from smhdenoise.simulation import simulate
from smhdenoise.validation import risk
from smhdenoise.validation.blend import least_risk

M = np.array([0, 0, 1, 1, 2, 3])


@pytest.fixture
def runtime():
    with Runtime() as running:
        yield running


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize(
    ("sx", "sy", "record", "expected"),
    [
        (0.05, 0, (15000, 15000, 0, 300, 2.7, 0.1, 0, 0, 1, 0), 0.662428),
        (0.1, 0.05, (20000, 18000, 30, 300, 2.7, 0.1, 0, 0, 1, 0), 0.199942),
        (0.1, -0.05, (20000, 18000, 30, 300, 2.7, 0.1, 0, 0, 1, 0), 0.955862),
        (0.06, 0.08, (8000, 7500, -60, 200, 2.0, 0.07, 45, 50, 0.9, 0), 0.375697),
    ],
)
def test_the_ctf_is_relions(sx, sy, record, expected):
    value = ctf.evaluate(np.array([record], ctf.CTF_DTYPE), np.array([sy]), np.array([sx]))
    assert value.item() == pytest.approx(expected, abs=1e-5)


def test_the_bessel_table():
    x = np.linspace(0, 150, 997)
    rows = list(bessel.interpolate(bessel.table(150), x))
    for m in (0, 1, 7, 100, 145):
        np.testing.assert_allclose(rows[m], special.jv(m, x), atol=1e-4)
    zeros = bessel.zeros(bessel.table(60)[5], 60)
    np.testing.assert_allclose(zeros, special.jn_zeros(5, len(zeros)), atol=1e-4)


@pytest.mark.parametrize("box", [16, 21])
def test_the_band_is_a_part_of_the_fft(box):
    band, images = Band(Band.widest(box)), noise(3, box, box)
    spectra = band.transform(images)
    whole = np.fft.fft2(np.fft.ifftshift(images, axes=(1, 2)), norm="ortho")
    np.testing.assert_allclose(spectra, whole[:, band.ky, band.kx] * band.fold, atol=1e-5)
    back = band.images(spectra, box)
    np.testing.assert_allclose(inner(spectra, spectra), (back**2).sum(axis=(1, 2)), rtol=1e-5)
    moved = band.images(spectra * band.ramps(np.array([[2, -3]]) / box), box)
    np.testing.assert_allclose(moved, np.roll(back, (2, -3), axis=(1, 2)), atol=1e-5)


@pytest.mark.parametrize("kind", ["fourier-bessel", "prolate"])
def test_the_basis_is_orthonormal_and_steerable(kind):
    basis, images = DiscBasis(33, kind, band=0.6), noise(400, 33, 33)
    x = basis.expand(images)
    assert x[:, basis.m > 0].imag.var() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(basis.expand(basis.synthesize(x)), x, atol=0.1)
    np.testing.assert_allclose(
        basis.expand(np.rot90(images, axes=(1, 2))), x * 1j**basis.m, atol=1e-4
    )
    np.testing.assert_allclose(basis.expand(images[:, ::-1]), x.conj(), atol=1e-4)


def test_the_survey_finds_the_noise_spectrum_under_the_particles(runtime):
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(96, 1 / 96)] * 2))
    power = 1 + 3 * np.exp(-((k / 14) ** 2))
    colored = np.fft.ifft2(np.fft.fft2(noise(1000, 96, 96)) * np.sqrt(power)).real
    images = colored + simulate(n=1000, box=96, snr=0.05).clean
    found = survey(ArrayImages(images), None, None, runtime)
    frequencies = found.regions.frequencies[:100]
    np.testing.assert_allclose(
        found.noise[:100], 1 + 3 * np.exp(-((frequencies / 14) ** 2)), rtol=0.05
    )
    assert not found.surroundings.crowded
    assert not found.noiseless


def test_shrinking_keeps_white_noise_white():
    assert background.shrink(noise(200, 40, 40), 15).var() == pytest.approx(1, abs=0.02)


def test_counts_and_clean_particles_are_not_hot():
    counts = np.random.default_rng(0).poisson(0.5, (50, 64, 64)).astype(np.float32)
    assert not np.any(screen(counts))
    assert not np.any(screen(simulate(n=50, box=64).clean))


def test_spca_keeps_the_signal_and_no_noise():
    m = np.repeat([0, 1, 2], 20)
    x = noise(4000, 60) + 1j * noise(4000, 60, seed=1) * (m > 0)
    x[:, 3] = 2 * x[:, 3] + 5
    x[:, 45] *= np.sqrt(1.5)
    found = principal_components(Scatter.of(x, m, np.ones(4000)), m)
    kept = found.take(found.signal > 0.1)
    assert kept.m.tolist() == [0, 2]
    assert kept.significant.all()
    assert found.significant.sum() <= 3
    np.testing.assert_allclose(kept.signal, [3, 0.5], rtol=0.1)
    assert np.abs(kept.mixture).argmax(axis=1).tolist() == [3, 45]
    assert found.mean[3] == pytest.approx(5, abs=0.1)


@pytest.mark.parametrize("mirrors", [False, True])
def test_the_exact_search_finds_the_nearest(mirrors):
    x = naive.random_points(40, m=M)
    others = np.concatenate([x, x.conj()]) if mirrors else x
    distance = naive.squared_distances(x, others, M, neighbors.search_angles(x, M)).min(axis=2)
    distance[np.arange(40)[:, None] == np.arange(len(others)) % 40] = np.inf
    near = neighbors.nearest(x, M, 5, mirrors=mirrors)
    np.testing.assert_array_equal(np.sort(near), np.sort(np.argsort(distance)[:, :5]))


@pytest.mark.parametrize("mirrors", [False, True])
def test_the_fast_search_finds_most_of_them(mirrors, runtime):
    basis = DiscBasis(32, band=0.6)
    x = basis.expand(simulate(n=900, box=32).clean)
    pivots = neighbors.Pivots.fit(x, basis.m, mirrors, 10, np.random.default_rng(0), runtime)
    fast = pivots.nearest(x, *pivots.locate(x, neighbors.PROBES, runtime), 10, runtime)
    for count, share in {10: 0.55, 40: 0.9}.items():
        exact = neighbors.nearest(x, basis.m, count, mirrors=mirrors)
        assert (fast[:, :, None] == exact[:, None]).any(axis=2).mean() > share


@pytest.mark.parametrize("normalization", ["none", "density"])
@pytest.mark.parametrize("debias", [False, True])
@pytest.mark.parametrize("mirrors", [False, True])
def test_the_stored_graph_is_algorithm_1(mirrors, debias, normalization, runtime):
    x = naive.random_points(12, m=M)
    edges = Edges.all_pairs(12, loops=not debias, mirrors=mirrors)
    kernel = Kernel(1.5, 24, normalization, 3)
    graph = weigh(
        x.astype(np.complex64), M, edges, kernel, StoredGraph(scratch.in_memory()), runtime
    )
    w = naive.kernel(x, M, 1.5, 24, debias, mirrors, normalization)[:12]
    for m in range(4):
        expected = w @ np.exp(2j * np.pi * m * np.arange(24) / 24) / w.sum(axis=(1, 2))[:, None]
        walk = graph.edges.matrix(graph.weights(m)).toarray() / graph.degrees[:, None]
        np.testing.assert_allclose(walk, expected, atol=3e-5)


def test_the_risk_of_a_nonlinear_estimate_is_its_true_error():
    def draw(seed):
        return noise(40_000, 4, seed=seed).view(np.complex64)

    def estimates(y):
        return risk.Estimates.of(y, {"shrunk": y * np.tanh(np.abs(y) ** 2 / 6)})

    truth, probe = 2 * draw(0) * (noise(40_000, 1, seed=3) > 0), draw(1)
    y = truth + draw(2)
    probed = risk.Probe(estimates(y + np.float32(0.05) * probe), 0.05, probe, probe, 2)
    moments = risk.Moments.of_groups(estimates(y), probed, np.arange(len(y)), 4)
    fitted = least_risk(moments, moments.only(risk.NOISY, 0.5), np.arange(2)).weights
    errors = []
    for weights in (np.tile([0.5, 0], (2, 1)), np.tile([0.1, 0.7], (2, 1)), fitted):
        errors.append((np.abs(estimates(y).blend(weights) - truth) ** 2).mean(axis=0))
        np.testing.assert_allclose(moments.error(weights), errors[-1], rtol=0.06)
    assert errors[2].sum() < min(errors[0].sum(), errors[1].sum())


def test_the_response_and_the_ritz_values_are_those_of_the_walk(runtime):
    x, m = naive.sphere_points(150).astype(np.complex64), np.array([0, 1])
    edges = Edges.all_pairs(150, loops=False, mirrors=False)
    graph = weigh(
        x, m, edges, Kernel(0.3, 32, "none", 1), StoredGraph(scratch.in_memory()), runtime
    )
    matrix = graph.edges.matrix(graph.weights(1))
    values, vectors = np.linalg.eig(np.eye(150) - matrix.toarray() / graph.degrees[:, None])
    order = np.argsort(values.real)[:3]
    lowest, y = values.real[order], vectors[:, order].astype(np.complex64)
    made = polynomial.differences(matrix, graph.degrees, y)
    weights = np.tile([0.2, 0.9, -0.5, 1.5], (3, 1))
    named = risk.Estimates.of(y, dict(zip(polynomial.TERMS, made, strict=True)))
    response = polynomial.response(named.names, weights, lowest)
    np.testing.assert_allclose(named.blend(weights), y * response[0], atol=1e-5)
    np.testing.assert_allclose(polynomial.ritz_values(made, graph.degrees, 3), lowest, atol=1e-4)


def test_other_threads_can_use_hdf5_while_a_set_is_worked_on():
    source = scratch.in_memory()
    for name in ("particles", "preview", "sets/0"):
        source.create_group(name)
    blocked = []
    for _ in Store(source).carry_over(Store(scratch.in_memory()), Runtime(1)):
        worker = threading.Thread(target=source.get, args=["preview"])
        worker.start()
        worker.join(10)
        blocked.append(worker.is_alive())
    assert blocked == [False]


def test_sharpened_points_are_nearer_the_truth_in_its_own_frame(runtime):
    basis, stack = DiscBasis(32, band=0.5), simulate(n=1500, box=32, snr=0.5)
    x, truth = basis.expand(stack.images), basis.expand(stack.clean)
    pivots = neighbors.Pivots.fit(x, basis.m, True, 50, np.random.default_rng(0), runtime)
    places = pivots.locate(x, neighbors.PROBES, runtime)
    ones = np.ones(len(basis.m), np.float32)
    sharp = sharpen(x, ones, 0.0, pivots, *places, runtime)
    assert np.linalg.norm(sharp - truth) < 0.6 * np.linalg.norm(x - truth)
    np.testing.assert_allclose(sharpen(x, ones, 1.0, pivots, *places, runtime), x, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("normalization", ["density", "sinkhorn"])
@pytest.mark.parametrize("far", [-1.0, -1e4])
def test_a_point_without_edges_is_normalised_in_silence(normalization, far):
    edges = Edges(4, np.array([0, 1]), np.array([1, 2]), np.zeros(2, bool))
    assert np.isfinite(normalized(edges, np.array([0, far]), normalization)).all()
