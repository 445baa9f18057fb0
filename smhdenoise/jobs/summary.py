"""What is recorded about each stage, and summary.json."""

import json
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from smhdenoise.runtime import Runtime
from smhdenoise.runtime.resources import peak_memory
from smhdenoise.runtime.tuning import release_freed_memory

Summary = dict[str, Any]
#: In the summary of a stage that gave less detail for lack of memory: what it ran with.
LIMITED = "limited_by"


@contextmanager
def recording(stage: str, runtime: Runtime) -> Iterator[Summary]:
    """A stage's summary to fill. Its warnings, time and peak memory are added at the end."""
    runtime.note(f"{stage}:")
    release_freed_memory()
    start, known = time.perf_counter(), len(runtime.warnings)
    summary: Summary = {}
    yield summary
    if set(runtime.economies) & set(runtime.warnings[known:]):
        summary[LIMITED] = {"memory_bytes": runtime.memory, "jobs": runtime.jobs}
    summary.update(
        _plain(summary),
        warnings=runtime.warnings[known:],
        seconds=round(time.perf_counter() - start, 3),
        peak_memory_bytes=peak_memory(),
    )
    runtime.note(f"  done in {summary['seconds']:.1f} s")


def format_summary(
    stages: dict[str, Summary], provenance: Summary, warnings: Sequence[str] = ()
) -> str:
    """The text of summary.json: the answers that most readers want, then each stage in full.

    warnings : those that belong to no stage.
    """
    warnings = [*warnings, *(w for summary in stages.values() for w in summary["warnings"])]
    seconds = {stage: summary.get("seconds", 0.0) for stage, summary in stages.items()}
    images = stages.get("apply") or stages["reconstruct"]
    whole = {
        **{key: images.get(key) for key in ("n", "box", "pixel_size")},
        "estimated": {k: v for s in stages.values() for k, v in (s.get("estimated") or {}).items()},
        "warnings": list(dict.fromkeys(warnings)),
        "seconds": {**seconds, "total": round(sum(seconds.values()), 3)},
        "peak_memory_bytes": max(s.get("peak_memory_bytes", 0) for s in stages.values()),
        "stages": stages,
        **provenance,
    }
    return json.dumps(whole, indent=2) + "\n"


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no NaN and no infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
