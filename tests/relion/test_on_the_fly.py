"""The External job as a Scheme runs it: again and again, after a continued Extract."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import starfile
from formats.samples import star_text
from relion.test_programs import relion

from smhdenoise.simulation import phantom, simulate

pytestmark = pytest.mark.skipif(
    not shutil.which("relion_preprocess"), reason="needs RELION's programs on the PATH"
)

BOX, SIDE, NAMES = 24, 10, "abcd"
PARTICLES, JOB = "Extract/job003/particles.star", "External/job004"
EXTRACT = (
    "preprocess --i micrographs.star --coord_dir Pick/job002/ --coord_suffix _pick.star --extract "
    f"--part_dir Extract/job003/ --part_star {PARTICLES} --extract_size {BOX} "
    "--norm --bg_radius 10 --only_do_unfinished"
)


class Project:
    """Four micrographs, each a grid of particles. truth : (micrographs, picks, BOX, BOX)."""

    def __init__(self, root):
        picks = simulate([phantom(BOX)], n=len(NAMES) * SIDE**2, box=BOX, snr=1)
        self.root, self.truth = root, picks.clean.reshape(len(NAMES), -1, BOX, BOX)
        for folder in ("Movies", "Pick/job002/Movies", "Extract/job003"):
            (root / folder).mkdir(parents=True)
        for name, tiles in zip(NAMES, picks.images.reshape(-1, SIDE, SIDE, BOX, BOX), strict=True):
            mrcfile.write(root / f"Movies/{name}.mrc", np.block(list(map(list, tiles))))
        optics = {"rlnOpticsGroup": [1], "rlnOpticsGroupName": ["one"], "rlnVoltage": [300]}
        optics |= {"rlnSphericalAberration": [2.7], "rlnMicrographPixelSize": [8]}
        rows = {"rlnMicrographName": [f"Movies/{name}.mrc" for name in NAMES]}
        text = star_text(optics=optics, micrographs=rows | {"rlnOpticsGroup": [1] * len(NAMES)})
        (root / "micrographs.star").write_text(text)
        (root / "default_pipeline.star").touch()

    def extract(self, names):
        """Continue the extraction, once these micrographs have been picked too."""
        y, x = np.indices((SIDE, SIDE)).reshape(2, -1) * BOX + BOX // 2
        for name in names:
            text = star_text(**{"": {"rlnCoordinateX": x, "rlnCoordinateY": y}})
            (self.root / f"Pick/job002/Movies/{name}_pick.star").write_text(text)
        relion(self.root, EXTRACT)

    def job(self, labels="", folder=JOB, outcome="SUCCESS"):
        line = f"--o {folder}/ --in_parts {PARTICLES} --min_score 0 --j 1 {labels}"
        program = Path(sys.executable).with_name("smhdenoise-relion")
        done = subprocess.run([program, *line.split()], cwd=self.root, capture_output=True)
        marks = [path.name for path in (self.root / folder).glob("RELION_JOB_EXIT_*")]
        assert marks == [f"RELION_JOB_EXIT_{outcome}"], done.stderr
        return done.stderr.decode()

    def stages(self, folder=JOB):
        return json.loads((self.root / folder / "summary.json").read_text())["stages"]

    def assert_has_every_pick(self, names, folder=JOB):
        wanted = starfile.read(self.root / PARTICLES)["particles"].rlnImageName
        assert [Path(name).stem for name in wanted[:: SIDE**2]] == list(names)
        for name in ("kept.star", "denoised_poses.star"):
            assert starfile.read(self.root / folder / name)["particles"].rlnImageName.equals(wanted)
        relion(self.root, f"stack_create --i {folder}/denoised.star --o read")
        truth = np.vstack([self.truth[NAMES.index(name)] for name in names])
        pairs = zip(mrcfile.read(self.root / "read.mrcs"), truth, strict=True)
        assert min(np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs) > 0.9


def test_the_job_fits_once_and_then_does_only_the_new_picks(tmp_path):
    project, model = Project(tmp_path), tmp_path / JOB / "model.h5"
    project.extract("acd")
    project.job()
    project.assert_has_every_pick("acd")
    fitted, first = model.stat().st_mtime_ns, mrcfile.read(tmp_path / JOB / "denoised.mrcs")

    project.extract("b")
    project.job()
    project.assert_has_every_pick("abcd")
    assert project.stages()["apply"]["new"] == SIDE**2 and "filter" in project.stages()
    now = mrcfile.read(tmp_path / JOB / "denoised.mrcs")
    np.testing.assert_array_equal(np.delete(now, slice(SIDE**2, 2 * SIDE**2), axis=0), first)
    assert mrcfile.validate(tmp_path / JOB / "denoised.mrcs")
    assert "400 rows are done, and 0 new" in project.job()
    assert "made with modes auto, not 1" in project.job("--modes 1", outcome="FAILURE")
    assert model.stat().st_mtime_ns == fitted

    other, given = "External/job005", f"--model {JOB}/model.h5"
    assert "modes was fixed" in project.job(f"{given} --modes 1", other, "FAILURE")
    project.job(given, other)
    project.assert_has_every_pick("abcd", other)
    assert list(project.stages(other)) == ["apply"]

    project.job("--overwrite --no-report")
    assert project.stages()["spca"]["n"] == 400 and "apply" not in project.stages()
    assert "400 rows are done, and 0 new" in project.job()


def test_a_first_fit_that_was_stopped_starts_again_on_the_grown_input(cli, tmp_path):
    project, labels = Project(tmp_path), "--landmarks 0 --no-volume --no-report"
    project.extract("a")
    cli("spca", tmp_path / PARTICLES, "-o", tmp_path / JOB / "spca.h5", *labels.split()[:3])
    project.extract("b")
    project.job(labels)
    assert project.stages()["reconstruct"]["n"] == 200
