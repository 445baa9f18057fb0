"""What the page shows of the volumes: their pictures, the views, the FSC and the modes."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.confirmation import AGREEING_FSC, judged_band
from smhdenoise.estimators.volume.coverage import PREFERRED
from smhdenoise.estimators.volume.frames.symmetry import point_group
from smhdenoise.pipeline.reconstruct.structure import Structure
from smhdenoise.report.charts import Axis, Chart
from smhdenoise.report.figures import frequency_axis
from smhdenoise.report.results import ImageSet, Results
from smhdenoise.report.units import ScaleBar
from smhdenoise.report.variation import Selection, VariationSection, of_kind, variation
from smhdenoise.report.volume import drawing
from smhdenoise.report.volume.orientations import ViewDisc, view_disc


@dataclass(frozen=True)
class Portrait:
    """One molecule, along z, y and x. `particles` counts the picks that it explains.

    confirmed : by an independent start; None if the version that made it had no such test.
    """

    title: str
    particles: int
    confirmed: bool | None
    surfaces: list[drawing.Picture]
    projections: list[drawing.Picture]
    sections: list[drawing.Picture]


@dataclass(frozen=True)
class VolumeSection:
    """trusted : whether the volume gained on the graph. If not, only --volume has kept it.
    from_poses : whether it has the frame and the hand of the input's poses.
    bar : for all its pictures, which are cut to the particle.
    coverage : the figure of each set, in words.
    classes : a selection for each molecule, if there are several.
    strays : the picks that pass for particles but are not this volume's.
    """

    trusted: bool
    from_poses: bool
    symmetry: str
    bar: ScaleBar
    portraits: list[Portrait]
    disc: ViewDisc
    coverage: str
    preferred: bool
    fsc: Chart
    independent_fsc: Chart | None
    variation: VariationSection | None
    classes: list[Selection]
    strays: int


def section(results: Results) -> VolumeSection | None:
    """None if no set has a volume."""
    if (structure := results.structure) is None:
        return None
    sets = [one for one in results.sets if one.volumes]
    first, members = sets[0].volumes[0], structure.classes == 1
    if not (trusted := bool(members.any())):
        for one in sets:
            members[one.stored.rows] = one.is_particle
    group = point_group(first["symmetry"])
    if frame := sets[0].stored.maps[0].frame:
        group = frame.rotation @ group @ frame.rotation.T
    side = drawing.framing([structure.volume, *structure.others])
    bar = results.ruler.scale_bar(results.box * side / len(structure.volume))
    structure = replace(
        structure,
        volume=drawing.cropped(structure.volume, side),
        others=tuple(drawing.cropped(one, side) for one in structure.others),
        modes=tuple(drawing.cropped(one, side) for one in structure.modes),
    )
    shares = {one.title.lower(): one.volumes[0]["coverage"] for one in sets}
    return VolumeSection(
        trusted,
        first["start"] == "poses",
        first["symmetry"],
        bar,
        _portraits(results, structure),
        view_disc(structure.angles[members], group),
        " and ".join(f"{100 * v:.0f} %" + f" in {k}" * bool(k) for k, v in shares.items()),
        trusted and min(shares.values()) < PREFERRED,
        _fsc(results, structure, any(one.volumes[0]["start"] == "poses" for one in sets)),
        _independent_fsc(results, sets[0]),
        variation(results, structure, members),
        [
            of_kind(results, "class", structure.classes, k)
            for k in range(1, 2 + len(structure.others))
            if structure.others
        ],
        int(((results.odds >= 0) & ~members).sum()),
    )


def _portraits(results: Results, structure: Structure) -> list[Portrait]:
    owners = [one for one in results.sets for _ in one.volumes[1:]]
    titles = ["Molecule 1" * bool(owners)]
    titles += [one.heading(f"Molecule {number}") for number, one in enumerate(owners, 2)]
    counts = np.bincount(structure.classes, minlength=len(titles) + 1)[1:].tolist()
    own = [
        [volume.get("confirmed") for volume in one.volumes] for one in results.sets if one.volumes
    ]
    confirmed = [own[0][0] and own[-1][0], *(flag for flags in own for flag in flags[1:])]
    densities = (structure.volume, *structure.others)
    return [_portrait(*one) for one in zip(titles, counts, confirmed, densities, strict=True)]


def _portrait(title: str, particles: int, confirmed: bool | None, density: Array) -> Portrait:
    small = drawing.resized(density, drawing.WORKING)
    level, sides = drawing.surface_level(small), drawing.along_each_axis(density)
    return Portrait(
        title,
        particles,
        confirmed,
        [
            drawing.surface(one, level, f"Surface along {axis}")
            for axis, one in drawing.along_each_axis(small).items()
        ],
        drawing.on_one_scale({f"Projection along {k}": v.sum(axis=0) for k, v in sides.items()}),
        drawing.on_one_scale({f"Section at {k} = 0": v[len(v) // 2] for k, v in sides.items()}),
    )


def _fsc(results: Results, structure: Structure, from_poses: bool) -> Chart:
    if structure.half_maps:
        title = "FSC between the half-sets"
        caption = (
            "Each half-set's volume was fitted and masked on its own, and the two were then put "
            "in one frame. They are "
            + ("as independent as the input's poses were." if from_poses else "independent.")
        )
    else:
        title = next(one for one in results.sets if one.volumes).heading("FSC between two folds")
        caption = (
            "The folds shared a seed, were aligned to each other and are masked, so this is no "
            "measure of resolution. It sets how much detail the volume keeps."
            + " Only --halves gives independent half-sets."
            * (len(results.sets) == 1)
        )
    chart = _fsc_chart(results, title, caption, structure.fsc)
    if structure.half_maps:
        chart.line([0, len(structure.fsc) - 1], [0.143, 0.143], "second dashed", "0.143")
    return chart


def _independent_fsc(results: Results, one: ImageSet) -> Chart | None:
    stored = one.stored.maps[0]
    if (fsc := stored.independent_fsc) is None:
        return None
    caption = (
        "Two starts with their own seeds and their own particles, in one frame and without their "
        "round parts. The map is confirmed if the curve lies above the dashed line, on average. "
        "Each start had only a sample, so this is no measure of resolution."
    )
    chart = _fsc_chart(results, one.heading("FSC between independent starts"), caption, fsc)
    ends = np.minimum(judged_band(stored.radius), len(fsc) - 1)
    chart.line(ends, [AGREEING_FSC] * 2, "second dashed", "needed")
    return chart


def _fsc_chart(results: Results, title: str, caption: str, fsc: Array) -> Chart:
    fsc = fsc[1:]  # frequency 0 holds the background level
    y = Axis.linear("Correlation", min(float(fsc.min()) - 0.02, 0), 1.05)
    x = replace(frequency_axis(results, len(fsc)), label=f"1 / frequency ({results.ruler.unit})")
    chart = Chart(title, caption, x, y)
    chart.line(1 + np.arange(len(fsc)), fsc, "first")
    return chart
