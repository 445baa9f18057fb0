"""Simulates, denoises and scores through the command line, with one stack on disk at a time."""

import json
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import click

from benchmarks.cases import BUDGET, Case
from benchmarks.process import Usage, measure

PEER_DRIVER = Path(__file__).resolve().with_name("peer_driver.py")
ABLATED = PEER_DRIVER.with_name("ablated.py")


@dataclass(frozen=True)
class Result:
    """One denoising process. `disk_bytes` is what it leaves, without its input."""

    seconds: float
    peak_bytes: int
    disk_bytes: int
    snr_db: float | None
    psnr_db: float | None
    phantom: float | None
    estimated_snr_db: float | None


@dataclass
class Bench:
    """`work` is an empty directory, and `aspire` an interpreter that has ASPIRE.

    Files in `output` are kept. A run that several benchmarks need is made once.
    """

    work: Path
    output: Path
    quick: bool
    map_path: Path | None
    aspire: Path | None
    jobs: int | None
    seed: int
    _on_disk: Case | None = field(default=None, init=False)
    _results: dict[tuple[Case, tuple[str, ...]], Result] = field(default_factory=dict, init=False)

    def run(self, case: Case, *flags: str) -> Result:
        """`smhdenoise run`, with default settings but for `flags`, and blind to the true poses."""
        key = case, self.flags(*flags)
        if key not in self._results:
            self._results[key] = self.run_afresh(case, *flags)
        return self._results[key]

    def run_afresh(
        self, case: Case, *flags: str, prefix: Sequence[str] = (), without: str = ""
    ) -> Result:
        """`run`, even if it has been made before, with `prefix` before the command.

        without : an estimator that `ablated.py` is to leave out.
        """
        source, out = self.source(case), self.work / "out"
        click.echo(f"  run {case} {' '.join(flags)}", err=True)
        usage = self._smhdenoise(
            "run", source, "-o", out, *self.flags(*flags), prefix=prefix, without=without
        )
        estimated = json.loads((out / "summary.json").read_text())["estimated"]
        return self._score(source.with_name(case.truth), usage, out, estimated["output_snr_db"])

    def flags(self, *own: str) -> tuple[str, ...]:
        """The flags of a run on a simulated stack."""
        # With one budget for all, the benchmarks share more of their runs.
        quick = [f"--memory={BUDGET}", "--no-volume"] if self.quick else []
        return tuple(dict.fromkeys(["--no-poses", *own, *quick]))

    def run_real(self, star: Path, reference: Path, *flags: str, without: str = "") -> Result:
        """Real particles, scored with their CTF."""
        out = self.work / "out"
        click.echo(f"  run {star}", err=True)
        usage = self._smhdenoise(
            "run", star, "-o", out, "--ctf=keep", f"--seed={self.seed}", *flags, without=without
        )
        estimated = json.loads((out / "summary.json").read_text())["estimated"]
        return self._score(reference, usage, out, estimated["output_snr_db_ctf_kept"])

    def run_aspire(self, case: Case) -> Result:
        """ASPIRE's covariance Wiener filter."""
        source, out = self.source(case), self.work / "out"
        click.echo(f"  ASPIRE {case}", err=True)
        usage = measure([self.aspire, PEER_DRIVER, source, out / "denoised.mrcs"], self.work)
        return self._score(source.with_name(case.truth), usage, out, None)

    def clear(self) -> None:
        """Delete the stack, and whatever a failed run has left."""
        for name in ("stack", "out"):
            shutil.rmtree(self.work / name, ignore_errors=True)
        self._on_disk = None

    def source(self, case: Case) -> Path:
        """The input of a run. Its stack replaces the one on disk."""
        directory = self.work / "stack"
        if case != self._on_disk:
            self.clear()
            flags = [f"--n={case.n}", f"--box={case.box}", f"--snr={case.snr}", *case.flags]
            if self.map_path:
                flags.append(f"--map={self.map_path}")
            self._smhdenoise("simulate", "-o", directory, f"--seed={self.seed}", *flags)
            for path in directory.glob("*.mrcs"):
                if path.name not in ("particles.mrcs", case.truth):
                    path.unlink()
            self._on_disk = case
        return directory / case.source

    def _score(self, truth: Path, usage: Usage, out: Path, estimated: float | None) -> Result:
        """Score the stack in `out`, and delete that directory."""
        disk = sum(path.stat().st_size for path in out.iterdir())
        score = json.loads(self._smhdenoise("score", truth, out / "denoised.mrcs").output)
        shutil.rmtree(out)
        figures = score["snr_db"], score["psnr_db"], score.get("phantom")
        return Result(usage.seconds, usage.peak_bytes, disk, *figures, estimated)

    def _smhdenoise(
        self, command: str, *arguments: object, prefix: Sequence[str] = (), without: str = ""
    ) -> Usage:
        jobs = [f"--jobs={self.jobs}"] if self.jobs else []
        program = [
            *prefix,
            sys.executable,
            *(["-P", ABLATED, without] if without else ["-m", "smhdenoise"]),
        ]
        return measure([*program, command, *jobs, *arguments, "-q"], self.work)
