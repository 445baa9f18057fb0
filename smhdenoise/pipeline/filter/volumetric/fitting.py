"""What a volume is fitted on: a set's raw spectra, and its views as the graph denoised them."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.arrays import Array
from smhdenoise.imaging.surroundings import CROWDED_SHIFT
from smhdenoise.logistic import expit
from smhdenoise.pipeline.filter.volumetric.judging import even_evidence_of, set_junk_aside
from smhdenoise.pipeline.judging.verdict import SURELY
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.volume.extent import WIDEST, Extent
from smhdenoise.volume.model import Prior, Volume
from smhdenoise.volume.modes import find_modes
from smhdenoise.volume.recorded import Recorded
from smhdenoise.volume.refinement import LEAST_SHIFT, Problem, odds
from smhdenoise.volume.schedule import Refined, refine
from smhdenoise.volume.seed import Seeder

#: The views from which a volume is seeded.
VIEWS = 300
#: The longest shift that is searched, as a share of the box, unless the settings give one.
WIDEST_SHIFT = 0.25
#: The first guesses at the spread of the shifts, at the least, and of the amplitudes.
FIRST_SHIFT, FIRST_CONTRAST = 0.025, 0.2


@dataclass(frozen=True)
class Fitted:
    """volume : the refined one with its modes. even : as in `verdict.judge`."""

    refined: Refined
    volume: Volume
    even: float


def fit_volume(
    source: StoredSet,
    graph: StoredSet,
    rows: Array,
    withheld: Array,
    settings: Settings,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Fitted:
    """The volume of these ascending rows.

    graph : the set as the graph's filter left it.
    withheld : those of the rows that are posed, but have no say in the volume.
    """
    used = np.setdiff1d(rows, withheld)
    # The odds count against an unusual pick, and the seed needs the rare views most of all.
    pca, sureness = source.pca, np.where(source.odds > SURELY, source.evidence, -np.inf)[used]
    band, radius = pca.basis.band, source.radius
    chosen = np.sort(
        rng.permutation(used[sureness >= np.quantile(sureness, 0.4, method="lower")])[:VIEWS]
    )
    views = pca.basis.synthesize(graph.coefficients.read(chosen)) + pca.mean
    views *= pca.transfer.unwhitening / band.fold
    extent = Extent(min(radius, WIDEST), bool(source.crowded))
    seeder = Seeder(views, extent, band.limit)

    hints = source.shift + source.origin
    widest = min(WIDEST_SHIFT, CROWDED_SHIFT * radius) if source.crowded else WIDEST_SHIFT
    reach = widest if settings.max_shift is None else settings.max_shift
    reach *= settings.landmarks != 0
    spread = max(float(np.sqrt(np.mean(hints[chosen] ** 2))), FIRST_SHIFT)
    prior = Prior(max(min(spread, reach), LEAST_SHIFT), FIRST_CONTRAST, reach)
    folds = np.zeros(len(source), np.int8)
    folds[rng.permutation(used)[::2]] = folds[withheld[::2]] = 1
    say = np.zeros(len(source), np.float32)
    say[used] = 1
    spectra = source.spectra
    assert spectra is not None
    images = Recorded(
        spectra, source.ctf, shared=bool(spectra.path and runtime.shares(spectra.path))
    )
    problem = Problem(images, source.wide, hints, folds, say, extent, runtime)
    rotations = None
    if (angles := source.store.angles) is not None:
        rotations = Rotation.from_euler("ZYZ", angles[source.rows], degrees=True).inv().as_matrix()
    refined = refine(problem, rows, seeder, rotations, prior, settings.symmetry, rng)
    even = even_evidence_of(refined.refinement, rng.spawn(1)[0])
    return with_modes(Fitted(refined, refined.refinement.whole, even), settings.modes, rng)


def without_modes(fitted: Fitted) -> Fitted:
    return replace(fitted, volume=fitted.refined.refinement.whole)


def with_modes(fitted: Fitted, count: int | None, rng: np.random.Generator) -> Fitted:
    set_junk_aside(fitted.refined.refinement, fitted.even)
    return replace(fitted, volume=find_modes(fitted.refined.refinement, count, rng))


def restricted(fitted: Fitted, belonging: Array) -> Fitted:
    """Another round of refinement, on a mask of the rows alone. `fitted` stays as it is."""
    one = copy(fitted.refined.refinement)
    one.belonging, one.jumped = belonging, 1.0
    one.weights = expit(odds(one.posterior, one.prior)) * belonging + 1e-9
    one.maximize(widen=False)
    one.expect()
    one.maximize(widen=False)
    return replace(fitted, refined=replace(fitted.refined, refinement=one), volume=one.whole)


def completed(fitted: Fitted) -> Fitted:
    """The volume again, with the images that were withheld."""
    one = fitted.refined.refinement
    one.problem = replace(one.problem, say=np.ones_like(one.problem.say))
    one.maximize(widen=False)
    return replace(
        fitted, volume=replace(fitted.volume, grid=one.whole.grid, density=one.whole.density)
    )
