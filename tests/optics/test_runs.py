"""Whole runs on images with aberrations, beside their twins without."""

import shutil
import subprocess
import sys

import mrcfile
import numpy as np
import pytest
from formats.samples import OPTICS, save, save_mrc, star_text

from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.ctf import evaluate
from smhdenoise.simulation import simulate

N, BOX, PIXEL = 400, 32, 4.0
ROWS = {"rlnImageName": [f"{i + 1}@a.mrcs" for i in range(N)]}
GEOMETRY = {"rlnImagePixelSize": [PIXEL], "rlnImageSize": [BOX]}


def snr(folder, truth, *flags):
    out = folder / "out"
    command = ["run", folder / "a.star", "-o", out, "--no-volume", "--no-report", "--overwrite"]
    subprocess.run([sys.executable, "-m", "smhdenoise", *command, "-q", *flags], check=True)
    error = mrcfile.read(out / "denoised.mrcs") - truth
    return 10 * np.log10((truth**2).sum() / (error**2).sum())


def test_two_distorted_optics_groups_give_the_twins_result(tmp_path):
    stack = simulate(n=N, box=BOX, snr=1, pixel_size=PIXEL, ctf=True, astigmatism=0, fill=0.9)
    defoci = stack.ctf["defocus_u"]
    rows = ROWS | {"rlnOpticsGroup": np.arange(N) % 2 + 1, "rlnDefocusU": defoci}
    optics = {k: v * 2 for k, v in (OPTICS | GEOMETRY).items()} | {"rlnOpticsGroup": [1, 2]}
    save_mrc(tmp_path / "a.mrcs", stack.images)
    save(tmp_path / "a.star", star_text(optics=optics, particles=rows))
    twin = snr(tmp_path, stack.clean, "--ctf", "keep"), snr(tmp_path, stack.projections)

    optics |= {"rlnBeamTiltX": [60, -50], "rlnMagMat00": [1.04, 0.95], "rlnMagMat01": [0.03, 0]}
    save(tmp_path / "a.star", star_text(optics=optics, particles=rows))
    distortions = open_particles([tmp_path / "a.star"]).distortions
    noise = stack.images - stack.clean
    clean = distortions.redo(stack.clean.copy(), BOX * PIXEL, True)
    projections = distortions.redo(stack.projections.copy(), BOX * PIXEL, False)
    assert ((clean - stack.clean) ** 2).sum() > 0.04 * (clean**2).sum()
    save_mrc(tmp_path / "a.mrcs", clean + noise)
    assert snr(tmp_path, clean, "--ctf", "keep") > twin[0] - 0.5
    assert open_particles([tmp_path / "out/denoised.star"]).distortions.odd.any()
    assert snr(tmp_path, projections) > twin[1] - 0.5
    after = open_particles([tmp_path / "out/denoised.star"]).distortions
    assert not after.odd.any() and len(after.magnification) == 2


@pytest.mark.skipif(not shutil.which("relion_project"), reason="RELION is not installed")
def test_relions_even_terms_are_modelled(tmp_path):
    rng = np.random.default_rng(0)
    grid = np.indices((BOX,) * 3).T - BOX // 2
    blobs = sum(np.exp(-((grid - at) ** 2).sum(-1) / 3) for at in rng.uniform(-6, 6, (12, 3)))
    mrcfile.write(tmp_path / "map.mrc", blobs.astype(np.float32), voxel_size=PIXEL)
    rot, psi = rng.uniform(-180, 180, (2, N))
    tilt, defoci = np.degrees(np.arccos(rng.uniform(-1, 1, N))), rng.uniform(8e3, 2e4, N)
    rows = ROWS | {"rlnOpticsGroup": [1] * N, "rlnDefocusU": defoci, "rlnDefocusV": defoci}
    rows |= {"rlnDefocusAngle": [0] * N, "rlnAngleRot": rot, "rlnAngleTilt": tilt}
    rows |= {"rlnAnglePsi": psi}

    def projected(*flags, **more):
        save(tmp_path / "a.star", star_text(optics=OPTICS | GEOMETRY | more, particles=rows))
        command = ["relion_project", "--i", "map.mrc", "--ang", "a.star", "--o", "made", *flags]
        subprocess.run([*command, "--angpix", str(PIXEL)], cwd=tmp_path, check=True, text=True)
        return mrcfile.read(tmp_path / "made.mrcs")

    truth, scores, stacks, band = projected(), [], [], Band(15)
    frequencies = np.array([band.ky, band.kx]) / (BOX * PIXEL)
    for more in ({}, {"rlnEvenZernike": ["[0.4,150,0,-120,0,0,0,0,0]"]}):
        stacks.append(projected("--ctf", **more))
        noise = np.random.default_rng(1).normal(0, 1.5 * stacks[-1].std(), truth.shape)
        save_mrc(tmp_path / "a.mrcs", stacks[-1] + noise)
        values = evaluate(open_particles([tmp_path / "a.star"]).ctf, *frequencies)
        expected = band.transform(truth) * values
        np.testing.assert_allclose(band.transform(stacks[-1]), expected, atol=1e-3)
        scores.append(snr(tmp_path, stacks[-1], "--ctf", "keep"))
    assert ((stacks[1] - stacks[0]) ** 2).sum() > 0.3 * (stacks[0] ** 2).sum()
    assert scores[0] > 8 and scores[1] > scores[0] - 1.5  # this CTF passes other frequencies
