"""What a volume is fitted on: a set's raw spectra, and its views as they are denoised so far."""

import numpy as np
from scipy.spatial.transform import Rotation

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.clean_views import VIEW_PRIOR
from smhdenoise.estimators.volume.density import Volume
from smhdenoise.estimators.volume.fit import FittedVolume
from smhdenoise.estimators.volume.grid import Grid, along_axes
from smhdenoise.estimators.volume.refinement import VolumeProblem
from smhdenoise.estimators.volume.seed import SEED_VIEWS, Seeder
from smhdenoise.estimators.volume.support import WIDEST_RADIUS, Extent
from smhdenoise.imaging.surroundings import widest_shift
from smhdenoise.observations.recorded import Recorded, Unbinned
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.runtime import Runtime
from smhdenoise.settings import Settings
from smhdenoise.validation.significance import SIGNIFICANCE


def problem_of(source: StoredSet, runtime: Runtime) -> VolumeProblem:
    spectra = source.spectra
    assert spectra is not None
    shared = bool(spectra.path and runtime.shares(spectra.path))
    images, hints = Recorded(spectra, source.ctf, shared=shared), source.shift + source.origin
    extent = Extent(min(source.radius, WIDEST_RADIUS), bool(source.crowded))
    return VolumeProblem(images, source.wide, hints, source.split, extent, runtime)


def unbinned_of(source: StoredSet, problem: VolumeProblem) -> Unbinned | None:
    if (fine := source.fine_spectra) is None:
        return None
    return Unbinned(problem.images, Recorded(fine, None, shared=problem.images.shared))


def seed_rows(source: StoredSet, rows: Array, rng: np.random.Generator) -> Array:
    """Some of these rows, from the half of the training images that has the most evidence.

    The odds would not do. They count against an unusual pick, and a seed needs the rare views.
    """
    rows = rows[~source.split.held_out[rows]]
    evidence = np.where(source.odds > -SIGNIFICANCE, source.evidence, -np.inf)[rows]
    better = rows[evidence >= np.quantile(evidence, 0.5, method="lower")]
    return np.sort(rng.permutation(better)[:SEED_VIEWS])


def seeder_of(filtered: StoredSet, rows: Array, extent: Extent) -> Seeder:
    pca = filtered.pca
    views = pca.spectra(filtered.coefficients.read(rows))
    views *= pca.transfer.unwhitening / pca.basis.band.fold
    return Seeder(views, extent, pca.basis.band.limit)


def first_prior(source: StoredSet, hints: Array, settings: Settings) -> Prior:
    """hints : (k, 2) the shifts that the landmarks found for some sure particles."""
    reach = widest_shift(source.radius, bool(source.crowded))
    reach = (reach if settings.max_shift is None else settings.max_shift) * (
        settings.landmarks != 0
    )
    spread = max(float(np.sqrt(np.mean(hints**2))), VIEW_PRIOR.shift)
    return Prior(max(min(spread, reach), 1e-4), reach=reach)


def input_rotations(source: StoredSet) -> Array | None:
    """(n, 3, 3) from the input's angles, if it has any."""
    if (angles := source.store.angles) is None:
        return None
    return Rotation.from_euler("ZYZ", angles[source.rows], degrees=True).inv().as_matrix()


def focus_of(out: StoredSet, fitted: FittedVolume, runtime: Runtime) -> Array | None:
    """The mask of --focus over the volume's own cube, if there is one."""
    if (mask := out.store.focus) is None:
        return None
    if not fitted.from_poses:
        runtime.warn(
            "--focus is in the frame of the input's poses, and the volume is not. Variation was "
            "looked for in the whole molecule."
        )
        return None
    # The stored mask spans the box, and the fit may have left the frame for that of a symmetry.
    whole, span = Volume(Grid(len(mask) / 2), mask), fitted.model.whole.grid.span
    mask = fitted.back.inverse().volume(whole).density if fitted.back else mask
    places = (np.arange(len(mask)) - len(mask) // 2)[:, None]
    return along_axes(np.maximum(1 - np.abs(span * places - places.T), 0), mask)
