"""Collections whose pixel sizes differ by a few per cent, each stated in its own optics group."""

import json

import mrcfile
import numpy as np
import pytest
import starfile
from formats.samples import images, save, save_mrc, star_text

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.metadata import Metadata
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.imaging.ctf import CTF_DTYPE, evaluate
from smhdenoise.simulation.molecule import phantom
from smhdenoise.simulation.projector import Projector

BOX, USUAL, OTHER = 40, 5.0, 5.25


def collected(folder, sizes, counts, seed=0):
    """The STAR file, the true images and the true shifts in pixels."""
    rng, n, groups = np.random.default_rng(seed), sum(counts), np.repeat([0, 1], counts)
    angles, shifts = rng.uniform(-180, 180, (n, 3)), rng.normal(0, 2, (n, 2))
    angles[:, 1] = np.degrees(np.arccos(rng.uniform(-1, 1, n)))
    ctf = np.zeros(n, CTF_DTYPE)
    ctf["defocus_u"] = ctf["defocus_v"] = rng.uniform(20_000, 40_000, n).round()
    ctf["voltage"], ctf["cs"], ctf["amplitude_contrast"], ctf["scale"] = 300, 2.7, 0.1, 1
    truth, clean = np.empty((2, n, BOX, BOX))
    for rows, size in zip((groups == 0, groups == 1), sizes, strict=True):
        projector = Projector(phantom(BOX), BOX, 0.7 * BOX * USUAL / size)
        spectra = projector.spectra(angles[rows], shifts[rows]) * USUAL / size
        sy, sx = np.meshgrid(np.fft.fftfreq(BOX, size), np.fft.rfftfreq(BOX, size), indexing="ij")
        gains = evaluate(ctf[rows], sy.ravel(), sx.ravel()).reshape(spectra.shape)
        truth[rows], clean[rows] = np.fft.irfft2([spectra, spectra * gains])
    save_mrc(folder / "a.mrcs", clean + rng.normal(0, 1.5 * clean.std(), clean.shape))
    optics = {"rlnOpticsGroup": [1, 2], "rlnImagePixelSize": sizes, "rlnVoltage": [300] * 2}
    optics |= {"rlnSphericalAberration": [2.7] * 2, "rlnAmplitudeContrast": [0.1] * 2}
    rows = {"rlnImageName": [f"{k + 1}@a.mrcs" for k in range(n)], "rlnOpticsGroup": groups + 1}
    text = star_text(optics=optics, particles=rows | {"rlnDefocusU": ctf["defocus_u"]})
    return save(folder / "a.star", text), truth, shifts


def snr_db(out, truth, rows=slice(None)):
    error = (mrcfile.read(out / "denoised.mrcs") - truth)[rows]
    return 10 * np.log10((truth[rows] ** 2).sum() / (error**2).sum())


def assert_has_own_sizes(out, shifts, rows):
    """rows : those of the second group."""
    for name in ("denoised.star", "denoised_poses.star"):
        tables = starfile.read(out / name)
        assert tables["optics"].rlnImagePixelSize.tolist() == [USUAL, OTHER]
    found = -tables["particles"][["rlnOriginYAngst", "rlnOriginXAngst"]].to_numpy() / OTHER
    slope = np.polyfit(shifts[rows].ravel(), found[rows].ravel(), 1)[0]
    assert slope == pytest.approx(1, abs=0.025)


@pytest.fixture(scope="module")
def twin(cli, tmp_path_factory):
    """The folder of a run on one size, and its SNR."""
    star, truth, _ = collected(folder := tmp_path_factory.mktemp("twin"), [USUAL] * 2, [300, 200])
    cli("run", star, "-o", folder / "out", "--no-report")
    return folder / "out", snr_db(folder / "out", truth)


def test_they_are_denoised_together_and_each_keeps_its_size(cli, tmp_path, twin):
    (star, truth, shifts), out = collected(tmp_path, [USUAL, OTHER], [300, 200]), tmp_path / "out"
    cli("run", star, "-o", out, "--no-report")
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["pixel_size"], summary["warnings"]) == (USUAL, [])
    assert snr_db(out, truth, slice(300, None)) > twin[1] - 0.5 > 14
    assert not (out / "denoised_mode1.mrc").exists()
    assert_has_own_sizes(out, shifts, slice(300, None))

    cli("reconstruct", out / "filtered.h5", "-o", tmp_path / "aligned.mrcs", "--align")
    cli("select", tmp_path / "aligned.star", "-o", tmp_path / "raw.star")
    for name, sizes in {"aligned.star": [USUAL, USUAL], "raw.star": [USUAL, OTHER]}.items():
        assert starfile.read(tmp_path / name)["optics"].rlnImagePixelSize.tolist() == sizes


def test_a_model_serves_picks_of_a_close_size(cli, tmp_path, twin):
    (star, truth, shifts), out = collected(tmp_path, [USUAL, OTHER], [20, 150], 1), tmp_path / "out"
    assert "Warning" not in cli("apply", twin[0] / "model.h5", star, "-o", out).stderr
    assert snr_db(out, truth, slice(20, None)) > twin[1] - 0.7
    assert_has_own_sizes(out, shifts, slice(20, None))


@pytest.mark.parametrize("form", ["stacks", "list", "relion 3.0"])
def test_each_rows_size_is_read_and_kept(tmp_path, form):
    paths = [
        save_mrc(tmp_path / name, images(count), pixel_size=size)
        for name, count, size in (("a.mrcs", 1, 2.0), ("b.mrcs", 3, 2.1))
    ]
    if form == "list":
        paths = [save(tmp_path / "all.txt", "a.mrcs\nb.mrcs\n")]
    if form == "relion 3.0":
        rows = {"rlnImageName": ["1@a.mrcs", "1@b.mrcs", "2@b.mrcs", "3@b.mrcs"]}
        rows |= {"rlnMagnification": [10000] * 4, "rlnDetectorPixelSize": [2, 2.1, 2.1, 2.1]}
        paths = [save(tmp_path / "a.star", star_text(particles=rows | {"rlnOriginX": [1] * 4}))]
    found, sizes = open_particles(paths), [2, 2.1, 2.1, 2.1]
    assert (found.pixel_size, found.pixel_sizes.tolist(), found.warnings) == (2.1, sizes, ())
    tables = Metadata.from_bytes(found.metadata)
    groups = tables.particles["rlnOpticsGroup"].numbers().astype(int) - 1
    assert tables.optics["rlnImagePixelSize"].numbers()[groups].tolist() == sizes
    if form == "relion 3.0":
        assert tables.particles["rlnOriginXAngst"].numbers().tolist() == sizes
    assert open_particles(paths, pixel_size=2.05).pixel_sizes is None


def test_sizes_that_differ_by_much_are_refused(tmp_path):
    star, *_ = collected(tmp_path, [USUAL, 1.15 * USUAL], [3, 2])
    with pytest.raises(InputError, match=r"Mixed pixel sizes: 5 Å .* 5.75 Å .* by over 10%"):
        open_particles([star])
