"""The conventions of the programs."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import starfile
from click.testing import CliRunner
from formats.samples import images, project, save_mrc

from smhdenoise.cli.main import program
from smhdenoise.jobs import info
from smhdenoise.settings import OPTIONS
from smhdenoise.settings.config import read_config

ROOT = Path(__file__).parents[2]


def relion(project, line):
    code = "from smhdenoise.cli.relion import command; command()"
    command = [sys.executable, "-c", code, *shlex.split(line)]
    return subprocess.run(command, cwd=project, capture_output=True, text=True)


def parse(words):
    """Fails unless the words are a valid command line."""
    return program.commands[words[0]].make_context(words[0], words[1:]).params


def test_info_reads_float16_without_the_compiler(tmp_path):
    save_mrc(tmp_path / "a.mrcs", images(20, 16), dtype="<f2")
    command = [sys.executable, "-X", "importtime", "-m", "smhdenoise", "info", tmp_path / "a.mrcs"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.search(r"\| +numpy$", result.stderr, re.MULTILINE)
    assert not re.search(r"\| +numba$", result.stderr, re.MULTILINE)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "smhdenoise", "run", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert not re.search(r"\| +(numpy|numba|scipy|h5py|yaml|tqdm)$", result.stderr, re.MULTILINE)
    assert all(option.flag[2:] in result.stdout for option in OPTIONS.values())


def test_the_examples_in_the_help_and_the_manual_are_valid():
    pages = [ROOT / f"docs/{name}.md" for name in ("commands", "settings", "clusters", "relion")]
    text = "".join(page.read_text("utf-8") for page in pages)
    lines = re.findall(r"^ *smhdenoise (\w[^>\n]*)", text, re.MULTILINE)
    examples = [shlex.split(line, comments=True) for line in lines]
    assert {words[0] for words in examples} == set(program.commands)
    assert all(parse(words) for words in examples)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run a.star", "Missing option"),
        ("run a.star -o out --max-shift 2", "from 0 to 0.25"),
        ("run a.star -o out --neighbours 5", "--neighbors"),
        ("harmonics a.h5 -o b.h5 --method wiener", "No such option"),
    ],
)
def test_wrong_usage(cli, line, message):
    assert message in cli(*line.split(), status=2).stderr


def test_bad_input_gets_one_line(cli, tmp_path):
    (tmp_path / "bad.yaml").write_text("metod: wiener")
    for config, message in ("bad.yaml", "Did you mean method"), ("none.yaml", "No such file"):
        result = cli("run", "a.star", "-o", tmp_path, "--config", tmp_path / config, status=1)
        [line] = result.stderr.splitlines()
        assert config in line and message in line and result.stdout == ""


def test_a_bug_shows_its_traceback_only_on_request(monkeypatch):
    monkeypatch.setattr(info, "info", lambda *_: 1 / 0)
    result = CliRunner().invoke(program, "info x", env={"SMHDENOISE_DEBUG": None})
    assert result.exit_code == 1 and "Unexpected ZeroDivisionError" in result.stderr
    result = CliRunner().invoke(program, "info x", env={"SMHDENOISE_DEBUG": "1"})
    assert isinstance(result.exception, ZeroDivisionError)


def test_a_flag_overrides_the_file_even_with_a_default(cli, tiny_star, tmp_path):
    config = tmp_path / "my.yaml"
    config.write_text("landmarks: 0\nmethod: wiener\ninvert: yes\nangles: 9\nquiet: on\nreport: no")
    result = cli(
        "run", tiny_star, "-o", tmp_path, "--config", config, "--no-invert", "--angles=auto"
    )
    used = read_config(tmp_path / "config.yaml")
    assert (used["method"], used["invert"], used["angles"]) == ("wiener", False, None)
    assert all(line.startswith("Warning: ") for line in result.stderr.splitlines())


def test_info_on_an_input(cli, tiny_star, tmp_path):
    assert "count: 200\n" in cli("info", tiny_star).stdout
    result = cli("info", shutil.copy(tiny_star, tmp_path), "--json", status=1)
    assert json.loads(result.stdout)["count"] == 200 and "--datadir" in result.stderr
    cli("info", tmp_path / tiny_star.name, "--datadir", tiny_star.parent)


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("har", "harmonics"), ("run --max", "--max-shift"), ("filter --method t", "truncate")],
)
def test_completion(cli, typed, offered):
    assert "_SMHDENOISE_COMPLETE=zsh_complete" in cli("completion", "zsh").stdout
    environment = {
        "_SMHDENOISE_COMPLETE": "bash_complete",
        "COMP_WORDS": f"smhdenoise {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert CliRunner().invoke(program, env=environment).stdout.split() == [f"plain,{offered}"]


def test_relions_external_job(tiny_star, tmp_path):
    shutil.copytree(tiny_star.parent, tmp_path / "Extract/job012")
    job = tmp_path / "External/job020"
    line = "--o External/job020/ --in_parts Extract/job012/particles.star --landmarks 0"

    result = relion(tmp_path, f"{line} --metod wiener --j 1")
    assert result.returncode == 1 and "Did you mean method" in result.stderr
    assert [path.name for path in job.iterdir()] == ["RELION_JOB_EXIT_FAILURE"]

    line += " --no-volume"
    line += " --invert --mirrors no --diameter '' --max_shift 0 --min_score 0 --relion_version 4.0"
    result = relion(tmp_path, f"{line} --j 2 --no-report --pipeline_control External/job020/")
    assert result.returncode == 0, result.stderr
    assert [path.name for path in job.glob("RELION_JOB_*")] == ["RELION_JOB_EXIT_SUCCESS"]
    used = read_config(job / "config.yaml")
    assert [used[name] for name in ("invert", "mirrors", "diameter", "jobs")] == [1, 0, None, 2]
    nodes = starfile.read(job / "RELION_OUTPUT_NODES.star", always_dict=True)["output_nodes"]
    assert nodes.to_numpy().tolist() == [
        [f"External/job020/{name}.star", 3, "ParticlesData.star.relion"]
        for name in ("denoised", "kept")
    ]
    assert all((tmp_path / name).is_file() for name in nodes["rlnPipeLineNodeName"])


def test_half_sets_that_are_all_one_are_refused_by_their_column(cli, tmp_path):
    star = project(tmp_path, {"rlnImageSize": [16]}, rlnRandomSubset=[1] * 4)
    save_mrc(tmp_path / "Extract/job001/a.mrcs", images(box=16))
    message = cli("run", star, "-o", tmp_path / "out", "--halves", status=1).stderr
    assert "rlnRandomSubset" in message and "every particle in half-set 1" in message


@pytest.mark.parametrize("program", ["main", "relion"])
def test_apples_blas_is_capped_before_numpy_loads(program):
    code = f"""
import os, sys, smhdenoise.cli.{program}
smhdenoise.cli.process.prepare_process()
print("numpy" in sys.modules, os.environ["VECLIB_MAXIMUM_THREADS"])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False 1\n"
