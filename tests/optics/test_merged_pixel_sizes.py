"""Sets of two pixel sizes that are merged as cryoSPARC's makers describe: all rows state one size,
and `ctf/anisomag` holds the true size over that one, less 1."""

import json

import mrcfile
import numpy as np
import pytest
import starfile
from formats.samples import save_cs, save_mrc

from smhdenoise.imaging.ctf import CTF_DTYPE, evaluate
from smhdenoise.simulation.molecule import phantom
from smhdenoise.simulation.projector import Projector

N, BOX, STATED = 600, 48, 5.0


def merged_run(cli, folder, second_size):
    """The SNR, the summary, and the found origins over the true ones. Both sets have one dose."""
    rng, half = np.random.default_rng(0), N // 2
    angles = rng.uniform(-180, 180, (N, 3))
    angles[:, 1] = np.degrees(np.arccos(rng.uniform(-1, 1, N)))
    shifts, sizes = rng.normal(0, 2, (N, 2)), np.repeat([STATED, second_size], half)
    ctf = np.zeros(N, CTF_DTYPE)
    ctf["defocus_u"] = ctf["defocus_v"] = rng.uniform(10_000, 30_000, N)
    ctf["voltage"], ctf["cs"], ctf["amplitude_contrast"], ctf["scale"] = 300, 2.7, 0.1, 1
    truth, clean = np.empty((2, N, BOX, BOX))
    for rows, size in ((slice(half), STATED), (slice(half, N), second_size)):
        projector = Projector(phantom(48), BOX, 0.7 * BOX * STATED / size)
        spectra = projector.spectra(angles[rows], shifts[rows]) * STATED / size
        sy, sx = np.meshgrid(np.fft.fftfreq(BOX, size), np.fft.rfftfreq(BOX, size), indexing="ij")
        gains = evaluate(ctf[rows], sy.ravel(), sx.ravel()).reshape(spectra.shape)
        truth[rows], clean[rows] = np.fft.irfft2([spectra, spectra * gains])
    noise = rng.normal(0, 2 * clean[:half].std(), clean.shape)
    save_mrc(folder / "a.mrc", (clean + noise)[:half], pixel_size=STATED)
    save_mrc(folder / "b.mrc", (clean + noise)[half:], pixel_size=second_size)
    fields = {
        "uid": np.arange(1, N + 1, dtype=np.uint64),
        "blob/path": np.repeat([b"a.mrc", b"b.mrc"], half),
        "blob/idx": np.tile(np.arange(half, dtype=np.uint32), 2),
        "blob/psize_A": np.full(N, STATED),
        "ctf/accel_kv": ctf["voltage"],
        "ctf/cs_mm": ctf["cs"],
        "ctf/amp_contrast": ctf["amplitude_contrast"],
        "ctf/df1_A": ctf["defocus_u"],
        "ctf/anisomag": np.float32(np.outer(sizes / STATED - 1, [1, 0, 0, 1])),
    }
    out = folder / "out"
    cli("run", save_cs(folder / "merged.cs", fields), "-o", out, "--no-report")
    error = mrcfile.read(out / "denoised.mrcs") - truth
    rows = starfile.read(out / "denoised_poses.star")["particles"]
    found = -rows[["rlnOriginYAngst", "rlnOriginXAngst"]].to_numpy() / STATED
    slope = np.vdot(found[half:], shifts[half:]) / np.vdot(shifts[half:], shifts[half:])
    summary = json.loads((out / "summary.json").read_text())
    return 10 * np.log10((truth**2).sum() / (error**2).sum()), summary, slope


@pytest.fixture(scope="module")
def one_size(cli, tmp_path_factory):
    return merged_run(cli, tmp_path_factory.mktemp("twin"), STATED)[0]


@pytest.mark.parametrize(("size", "loss_db"), [(5.45, 0.5), (5 * 4 / 3, 1.5), (4.5, 1.5)])
def test_two_pixel_sizes_give_one_volume_as_good_as_one_size(
    cli, tmp_path, one_size, size, loss_db
):
    """Much coarser pixels lack the finest detail, and finer ones lose it at the stated size."""
    snr, summary, slope = merged_run(cli, tmp_path, size)
    assert one_size > 14 and snr > one_size - loss_db
    assert summary["stages"]["reconstruct"]["volume_files"] == [
        "denoised_volume.mrc",
        "denoised_poses.star",
    ]
    assert not summary["warnings"]
    assert slope == pytest.approx(1, abs=0.04)  # the origins are those of the images as recorded
