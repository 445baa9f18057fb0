"""Which files in the directory of a run are still good, and which are in its way."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from smhdenoise._version import __version__
from smhdenoise.errors import InputError
from smhdenoise.formats import stagefile
from smhdenoise.jobs import fingerprint, structure_files
from smhdenoise.jobs.atomic import Outputs
from smhdenoise.jobs.summary import Summary
from smhdenoise.settings import OPTIONS, STAGES, Settings

STAGE_FILES = {"spca": "spca.h5", "harmonics": "harmonics.h5", "filter": "filtered.h5"}
STACK, STAR, CONFIG = "denoised.mrcs", "denoised.star", "config.yaml"
SUMMARY, REPORT = "summary.json", "report.html"
MODEL = "model.h5"
RESULTS = (STACK, STAR, MODEL, CONFIG)
#: The results that a run has only if it finds a volume. SUMMARY says which.
EXTRAS = structure_files.possible_names(Path(STACK).stem)
#: SUMMARY vouches for the results, so it is the last to appear and the last to be removed.
NAMES = (REPORT, *STAGE_FILES.values(), *RESULTS, *EXTRAS, SUMMARY)


@dataclass
class DirectoryState:
    """The state of a directory.

    fingerprint : that of the last stage of the run that is asked for.
    paths : the fingerprint of the paths that its STAR files must give.
    finished : the summary of each stage that need not run again.
    conflicts : for each file that is not a result of this very run, why not.
    """

    fingerprint: str = ""
    paths: str = ""
    finished: dict[str, Summary] = field(default_factory=dict)
    conflicts: dict[str, str] = field(default_factory=dict)


def inspect(outputs: Outputs, inputs: str, paths: str, settings: Settings) -> DirectoryState:
    """Judge the `outputs` that exist, for a run with these fingerprints of inputs and paths."""
    directory, names = outputs.directory, outputs.existing()
    found = DirectoryState(inputs, paths)
    for stage, name in STAGE_FILES.items():
        found.fingerprint = fingerprint.of_stage(stage, found.fingerprint, settings)
        if name in names:
            _judge_stage_file(found, stage, directory / name, settings)
    found.fingerprint = fingerprint.of_stage("reconstruct", found.fingerprint, settings)
    ours = SUMMARY in names and _judge_results(found, outputs, settings)
    for name in names:
        # A report follows from filtered.h5 alone.
        explained = name in STAGE_FILES.values() or (name == REPORT and "filter" in found.finished)
        if not (ours or explained):
            found.conflicts.setdefault(name, f"{directory / name} exists.")
    return found


def provenance(
    directory: Path, run: DirectoryState, files: dict[str, Path], settings: Settings
) -> Summary:
    """What SUMMARY must hold for `inspect` to recognise `files`, given by their final names."""
    return {
        "program_version": __version__,
        "settings": {stage: settings.of_stage(stage) for stage in STAGES},
        "directory": str(directory.resolve()),
        "fingerprint": run.fingerprint,
        "paths_fingerprint": run.paths,
        "files": {name: fingerprint.of_file(path) for name, path in files.items()},
    }


def _judge_stage_file(found: DirectoryState, stage: str, path: Path, settings: Settings) -> None:
    try:
        with stagefile.read(path) as (_, header):
            if header.fingerprint == found.fingerprint:
                found.finished[stage] = header.summary[stage]
            else:
                change = _change(header.program_version, header.settings, settings)
                found.conflicts[path.name] = f"{path} was made {change}."
    except (InputError, OSError):
        found.conflicts[path.name] = f"{path} is damaged, or not a stage file of this version."


def _judge_results(found: DirectoryState, outputs: Outputs, settings: Settings) -> bool:
    """Whether SUMMARY is that of this run."""
    directory, names = outputs.directory, outputs.existing()
    results = [name for name in RESULTS if name in outputs.names]
    try:
        record = json.loads((directory / SUMMARY).read_bytes())
        if record["fingerprint"] != found.fingerprint:
            change = _change(record["program_version"], record["settings"], settings)
            found.conflicts[SUMMARY] = f"{directory / STACK} was made {change}."
            return False
        results += [name for name in EXTRAS if name in record["files"]]
        strays = [name for name in EXTRAS if name in names and name not in results]
        marks = {name: fingerprint.of_file(directory / name) for name in results if name in names}
        changed = [name for name, mark in marks.items() if record["files"].get(name) != mark]
        # A move within the project, or of what is named by an absolute path, makes names wrong.
        whole = len(marks) == len(results) and record["paths_fingerprint"] == found.paths
        if whole and not changed and not strays:
            found.finished["reconstruct"] = record["stages"]["reconstruct"]
            if REPORT in names and "report" in record["stages"]:
                found.finished["report"] = record["stages"]["report"]
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return False
    found.conflicts |= {n: f"{directory / n} has changed since it was written." for n in changed}
    found.conflicts |= {n: f"{directory / n} is not a result of this run." for n in strays}
    return True


def _change(version: str, recorded: dict[str, dict[str, Any]], settings: Settings) -> str:
    """Completes "... was made"."""
    if version != __version__:
        return f"by smhdenoise {version}"
    return (
        changed_setting(recorded, settings)
        or "from other input, or from files that have changed since"
    )


def changed_setting(recorded: dict[str, dict[str, Any]], settings: Settings) -> str | None:
    """Completes "... was made", if the settings that are recorded for some stages are not these."""
    for values in recorded.values():
        for name, old in values.items():
            if name not in fingerprint.PLACES and old != (new := getattr(settings, name)):
                return f"with {name} {OPTIONS[name].spell(old)}, not {OPTIONS[name].spell(new)}"
    return None
