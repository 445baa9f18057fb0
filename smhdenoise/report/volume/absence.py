"""Why a set has no volume."""

from smhdenoise.pipeline.filter.methods import METHODS
from smhdenoise.report.results import ImageSet, Results


def absences(results: Results) -> list[str]:
    """A sentence for each set without a volume, or one for all if they share the cause."""
    causes = {one.title: _cause(one, results) for one in results.sets if not one.volumes}
    if len(causes) == len(results.sets) and len(set(causes.values())) == 1:
        return [f"There is no volume: {causes.popitem()[1]}."]
    return [f"{title} has no volume: {cause}." for title, cause in causes.items()]


def _cause(one: ImageSet, results: Results) -> str:
    if not METHODS[results.method].holds_out:
        return f"the method {results.method} uses none"
    if "volumes" not in one.summary["filter"]:
        return "this file is from a version of smhdenoise that fitted none"
    if one.is_flat:
        return "the particles lie flat, or all in nearly one view, so the images hold no depth"
    # An older first stage is read as one with --no-volume, and the later stages inherit that.
    if results.settings["spca"]["volume"] is False:
        return "the first stage ran with --no-volume, or in a version that fitted none"
    if results.settings["filter"]["volume"] is False:
        return "--no-volume turned it off"
    if not (one.has_particles and one.stored.presence.any()):
        return "no particles were found"
    from smhdenoise.pipeline.volumes.contest import FEWEST_PARTICLES  # slow to load

    likely = int(one.stored.likely_particles.sum())
    if likely < FEWEST_PARTICLES:
        return f"it takes {FEWEST_PARTICLES} likely particles, and the picks hold {likely}"
    if results.settings["filter"]["volume"]:  # which would have kept one without a gain
        return "there were too few particles to test one on"
    return "none explained held-out images better than the graph did"
