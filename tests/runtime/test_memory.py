"""`--memory` holds, or the command is refused; and what less memory has cost, more gives back."""

import json
import re
import subprocess
import sys

import mrcfile
import numpy as np
import pytest

from smhdenoise.estimators.volume import detail
from smhdenoise.pipeline.spca import plan
from smhdenoise.settings import Settings

#: Runs a command, and prints the peak of its memory even if it is refused.
MEASURED = """
import sys
from smhdenoise.cli.main import program
from smhdenoise.runtime.resources import peak_memory
try:
    program(sys.argv[1:])
finally:
    print(peak_memory())
"""


def assert_the_least_budget_holds(*arguments):
    """Each refusal names the next budget to try: one for the pixels, and one once the survey has
    told the band. No attempt may exceed its own."""
    budget = "250M"
    for _ in range(3):
        command = [sys.executable, "-c", MEASURED, *map(str, arguments), "--memory", budget, "-q"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert int(done.stdout.split()[-1]) < Settings(memory=budget).memory, (budget, done.stderr)
        if done.returncode == 0:
            return
        budget = re.search(r"Run with --memory (\S+)", done.stderr)[1]
    pytest.fail(done.stderr)


@pytest.mark.skipif(sys.platform != "linux", reason="the figures are those of Linux")
def test_large_images_stay_within_the_budget(cli, tmp_path):
    cli("simulate", "-o", tmp_path, "-n", 40, "--box", 512, "--snr", 0.02, "--ctf")
    star, out = tmp_path / "particles.star", tmp_path / "out"
    assert_the_least_budget_holds("run", star, "-o", out, "-j", 2, "--band", 0.1)
    assert_the_least_budget_holds("apply", out / "model.h5", star, "-o", tmp_path / "more", "-j", 2)


@pytest.mark.skipif(sys.platform != "linux", reason="the figures are those of Linux")
def test_so_does_a_mask_that_is_larger_than_the_budget(volume_star, tmp_path):
    with mrcfile.new_mmap(tmp_path / "mask.mrc", (500,) * 3, mrc_mode=2) as mask:
        mask.data[240:280, 200:300, 200:300] = 1
    flags = ["--focus", tmp_path / "mask.mrc", "--modes", 1, "-j", 1]
    assert_the_least_budget_holds("run", volume_star, "-o", tmp_path / "out", *flags)


def test_a_run_with_more_memory_adds_the_detail_that_less_has_cost(
    cli, volume_star, tmp_path, monkeypatch
):
    monkeypatch.setattr(plan, "MOST_DETAIL", 2.0)
    monkeypatch.setattr(plan, "VOLUME_DETAIL", 2.5)
    monkeypatch.setattr(detail, "MEMORY_SHARE", 1e-3)
    out, more = tmp_path / "out", tmp_path / "more"
    run = ["run", volume_star, "-o", out, "--modes", 0, "-j", 1, "--memory"]
    apply = ["apply", out / "model.h5", volume_star, "--subset", "1-20", "-o", more]

    def detail_of_map():
        return np.abs(np.fft.fftn(mrcfile.read(out / "denoised_volume.mrc"))[0, 0, 10:14]).sum()

    assert "needs more --memory" in cli(*run, "1G").stderr
    coarse, report = detail_of_map(), (out / "report.html").read_bytes()
    cli(*apply)
    said = cli(*run, "1G").stderr
    assert said.count("already done") == 4 and "needs more --memory" in said

    said = cli(*run, "1000G").stderr
    assert said.count("already done") == 2 and "needs more --memory" not in said
    assert detail_of_map() > 3 * coarse and (out / "report.html").read_bytes() != report
    assert "--memory" not in str(json.loads((out / "summary.json").read_text())["warnings"])
    assert cli(*run, "1G").stderr.count("already done") == 4
    assert "another model" in cli(*apply, status=1).stderr
