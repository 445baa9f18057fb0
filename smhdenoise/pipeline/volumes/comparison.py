"""A volume's estimates beside those of the filter so far, and their trial on held-out images.

The held-out images are posed with their added noise and without. An image owes part of its fit to
the choice among all poses, so each time it chooses anew.
"""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array, blocks
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.model import VolumeModel
from smhdenoise.estimators.volume.poses.polish import PosePosterior
from smhdenoise.estimators.volume.refinement import POSE_BLOCK, VolumeProblem
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.kernels.spectra import scaled
from smhdenoise.observations.observed import Observations
from smhdenoise.observations.recorded import Recorded, packed, unpacked
from smhdenoise.pipeline.filter.measuring import HeldOut
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.validation.risk import Estimates, Moments, Probe, quadratic
from smhdenoise.validation.suitability import NAMES, Suitability, fit_suitability


@dataclass(frozen=True)
class Picks:
    """A block of k images, with what is known of them.

    folds : (k,) 0 or 1. poses : (k, c) from the refinement, or unknown.
    earlier : (k, d) the estimate of the filter so far, centred from (k, 2) `shifts`.
    """

    images: Recorded
    folds: Array
    poses: Poses
    earlier: Array
    shifts: Array


@dataclass(frozen=True)
class Predictions:
    """earlier, volume : (k, p) the two estimates of the images, as the u of `imaging.transfer`."""

    images: Observations
    posterior: PosePosterior
    earlier: Array
    volume: Array

    def seen(self) -> Estimates:
        """The images, and the estimates as the images see them."""
        data, gains = self.images.data, self.images.gains
        return Estimates(
            NAMES, np.stack([data, scaled(self.earlier, gains), scaled(self.volume, gains)])
        )


@dataclass(frozen=True)
class Predictor:
    """Makes both estimates of `Picks`, on a thread or on a worker."""

    model: VolumeModel
    pca: SteerablePCA

    @cached_property
    def transfer(self) -> Transfer:
        """In the band that holds both."""
        limit = max(self.model.whole.grid.limit, self.pca.basis.band.limit)
        return self.model.transfer.narrowed(limit)

    def __call__(self, picks: Picks) -> Predictions:
        images, pca = picks.images.observations(self.transfer), self.pca
        posterior, volume = self.model.predict(images, picks.folds, picks.poses)
        earlier = np.zeros_like(images.data)
        earlier[:, : len(pca.mean)] = pca.spectra(picks.earlier) * pca.basis.band.ramps(
            picks.shifts
        )
        return Predictions(images, posterior, earlier, volume)


class PickReader:
    """Reads `Picks` for a predictor. filtered : the set as the filter has left it so far."""

    def __init__(self, problem: VolumeProblem, filtered: StoredSet, predictor: Predictor) -> None:
        self._problem, self._halves = problem, problem.split.halves
        self._earlier, self._limit = filtered.coefficients, predictor.transfer.band.limit

    def __call__(self, rows: Array, poses: Poses | None = None) -> Picks:
        """Of these ascending rows. Without poses they are new to the volume."""
        images, shifts = self._problem.images.take(rows, self._limit), self._problem.hints[rows]
        poses = Poses.unknown(shifts) if poses is None else poses
        return Picks(images, self._halves[rows], poses, self._earlier.read(rows), shifts)


@dataclass(frozen=True)
class Trial:
    """What held-out images say of a volume.

    offset : as in `VolumeBlend`.
    signal, error : (rings,) mean energies of a particle that it suits, as the u of
        `imaging.transfer`. volume_energy : (rings,) the same of the volume's estimate alone.
    """

    suitability: Suitability
    offset: float
    signal: Array
    error: Array
    volume_energy: Array

    @property
    def gains(self) -> bool:
        return self.suitability.share > 0


def try_volume(
    model: VolumeModel,
    problem: VolumeProblem,
    source: StoredSet,
    out: StoredSet,
    held: HeldOut,
    one_molecule: bool = False,
) -> Trial:
    """out : the set as the filter has left it so far."""
    probe, predictor = source.probe, Predictor(model, source.pca)
    which, read = np.searchsorted(probe.rows, held.rows), PickReader(problem, out, predictor)
    noise = Recorded(probe.raw_noise, None if source.ctf is None else source.ctf[probe.rows])
    shifts, limit = probe.shift[which] + source.origin[held.rows], predictor.transfer.band.limit

    def load(part: slice) -> tuple[Picks, Recorded, Array, Array]:
        return (
            read(held.rows[part]),
            noise.take(which[part], limit),
            held.probed[part],
            shifts[part],
        )

    parts, shared = blocks(len(held.rows), POSE_BLOCK // 2), (predictor, np.float32(probe.strength))
    found = problem.runtime.nearby().map(_moments, parts, shared, load=load)
    plain, by_gain, counted, levels = zip(*found, strict=True)
    weights = np.concatenate(counted) + 1e-9
    variance = Moments.joined(list(by_gain), 0).noise_in_residuals(weights) / (source.exposed or 1)
    images = Moments.joined(list(plain), 0).with_noise(variance)
    suitability, suited = fit_suitability(images, weights, one_molecule)

    # The error of a posterior mean is the noise that it follows, which is known far better than
    # the whole of Stein's sum.
    mean, blend = images.pooled(suited, 1), suitability.weights
    error = np.maximum(np.vecdot(blend, mean.divergence[0]), 0)
    level = np.average(np.concatenate(levels), 0, suited + 1e-30)
    signal = quadratic(mean.gram[0], blend, blend) + error
    offset = float(level[0] - level @ blend[0])
    return Trial(suitability, offset, signal, error, mean.gram[0, :, 2, 2])


def _moments(
    shared: tuple[Predictor, np.float32], task: tuple[Picks, Recorded, Array, Array]
) -> tuple[Moments, Moments, Array, Array]:
    """The moments of k images by rings; the same with each frequency weighted by its squared gain;
    the (k,) weights of the images; and (k, 3) frequency 0 of each and of its two estimates, in the
    input's units."""
    (predictor, strength), (picks, recorded, earlier, shifts) = shared, task
    transfer, ctf = predictor.transfer, picks.images.ctf
    spectra = unpacked(picks.images.read())
    noisier = Recorded(packed(spectra + strength * unpacked(recorded.read())), ctf)
    plain = predictor(picks)
    probed = predictor(Picks(noisier, picks.folds, Poses.unknown(shifts), earlier, shifts))
    noise, gains = recorded.observations(transfer).data, plain.images.gains
    before, after = plain.seen(), probed.seen()

    def moments(weights: Array) -> Moments:
        first, second = (replace(one, values=one.values * weights) for one in (before, after))
        probe = Probe(second, float(strength), noise * weights, noise * weights, 2 * weights**2)
        return Moments.of_images(first, probe, transfer.band.rings)

    origin, ones = transfer.narrowed(0), np.ones((len(gains), 1))
    to_stored, to_input = (f(ones, ctf)[:, 0] for f in (origin.whiten, origin.restore))
    to_stored[to_stored == 0] = np.inf  # without amplitude contrast the level is not stored
    levels = (
        spectra[:, 0] / to_stored,
        plain.earlier[:, 0] * to_input,
        plain.volume[:, 0] * to_input,
    )
    weights = predictor.model.prior.weights(plain.posterior.fits)
    # Ice passes through the CTF, so the noise is strongest just where an estimate follows it.
    return moments(np.sign(gains)), moments(gains), weights, np.column_stack(levels).real
