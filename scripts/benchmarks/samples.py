"""Counts the samples of a raw py-spy profile, by stage and by whether they are mapped."""

import re
from collections import Counter

#: A function and its file.
Frame = tuple[str, str]

OTHER = "start-up and other"
#: A sample belongs to the outermost of these frames that it has.
STAGES: dict[Frame, str] = {
    ("write_spca", "smhdenoise/jobs/steps.py"): "spca",
    ("harmonics", "smhdenoise/pipeline/harmonics/stage.py"): "harmonics",
    ("filter_coefficients", "smhdenoise/pipeline/filter/stage.py"): "filter",
    ("write_images", "smhdenoise/jobs/steps.py"): "reconstruct",
    ("write_report", "smhdenoise/jobs/steps.py"): "report",
}
MAPPED = ("call", "smhdenoise/runtime/threads.py")
HEARTBEAT = ("_beat", "smhdenoise/jobs/claim.py")

#: Some versions of py-spy put the class before a method, and some paths are given in full.
_FRAME = re.compile(r"(\w+) \((?:[^;]*/)?(smhdenoise/[\w/]+\.py)(?::\d+)?\)")


def count(profile: str) -> Counter[tuple[str, bool]]:
    """Each line of `profile` is a stack, outermost frame first, and its number of samples."""
    counts: Counter[tuple[str, bool]] = Counter()
    for line in filter(None, profile.splitlines()):
        stack, _, number = line.rpartition(" ")
        frames = _FRAME.findall(stack)
        if HEARTBEAT not in frames:
            stage = next((STAGES[frame] for frame in frames if frame in STAGES), OTHER)
            counts[stage, MAPPED in frames] += int(number)
    return counts
