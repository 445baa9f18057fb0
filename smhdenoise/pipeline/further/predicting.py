"""A block of further picks meets all the estimators, on a thread or on a worker."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.landmarks.model import LandmarkPrediction
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.judging import examiner_of
from smhdenoise.estimators.volume.model import Detail, VolumeModel
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded, packed
from smhdenoise.particles import ImageSource
from smhdenoise.pipeline.filter.handing_on import SingleFilter
from smhdenoise.pipeline.spca.expansion import Expander
from smhdenoise.pipeline.spca.whitening import whitened
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.applying import examine, sharpen
from smhdenoise.pipeline.volumes.comparison import Picks, Predictor
from smhdenoise.pipeline.volumes.ruling import Examined
from smhdenoise.validation.clues import Clues, Examiner
from smhdenoise.validation.suitability import Contest


@dataclass(frozen=True)
class Predicted:
    """k picks.

    noisy, filtered : (k, d) their coefficients, and the estimate without any volume.
    landmarks, clues : what those found. volumes : what each of them found.
    """

    noisy: Array
    filtered: Array
    landmarks: LandmarkPrediction
    clues: Clues
    volumes: list[Examined]


@dataclass(frozen=True)
class Estimators:
    """transfer : in the widest band that any of them needs.
    mean : (d,) the coefficients of the mean image.
    in_detail : each volume again, if its finest detail helps to fit poses.
    """

    transfer: Transfer
    expander: Expander
    mean: Array
    single: SingleFilter
    volumes: list[tuple[Predictor, Contest, Examiner]]
    in_detail: list[VolumeModel | None]

    @classmethod
    def of(cls, one: StoredSet) -> "Estimators":
        """From a set that holds a model."""
        pca, volumes, in_detail = one.pca, [], []
        for stored in one.volumes:
            volume, fsc = stored.blend.volume, stored.fsc
            model = stored.fitted.model(volume, fsc, one.wide)
            in_detail.append(model.in_detail(Detail(volume, (volume, volume), fsc), one.widest))
            predictor = Predictor(model, pca)
            examiner = examiner_of(model, predictor.transfer)
            volumes.append((predictor, stored.fitted.judge.contest, examiner))
        expander = Expander(pca.basis, pca.transfer, one.radius, one.fitted.landmarks)
        transfer, mean = one.wide if volumes else pca.transfer, pca.basis.expand(pca.mean[None])[0]
        if limits := [fine.posed_limit for fine in in_detail if fine]:
            transfer = one.widest.narrowed(max(transfer.band.limit, *limits))
        single = SingleFilter.of(one, one.fitted.nodes)
        return cls(transfer, expander, mean, single, volumes, in_detail)


def predict(model: Estimators, task: tuple[ImageSource, Array | None, Array]) -> Predicted:
    """task : normalised images, their CTFs and their origins."""
    spectra, ctf, basis = whitened(model.transfer, *task), task[1], model.expander.basis
    found = model.expander.expand(spectra[:, : len(basis.band)], ctf, None, examined=True)
    noisy, shifts = found.coefficients - model.mean, found.prediction.shifts
    estimates = [values - model.mean for values in found.estimates.values()]
    filtered = model.single(noisy, estimates)
    volumes, rows = [], np.arange(len(noisy))
    if model.volumes:
        images = Recorded(packed(spectra), ctf)
        picks = Picks(images, 0 * rows, Poses.unknown(shifts), filtered, shifts)
        for own, fine in zip(model.volumes, model.in_detail, strict=True):
            some = images.take(rows, own[0].transfer.band.limit)
            examined = examine(own, replace(picks, images=some))
            if fine:
                wider = images.take(rows, fine.posed_limit), picks.folds, examined.poses
                examined = replace(examined, poses=sharpen(fine, wider))
            volumes.append(examined)
    return Predicted(noisy, filtered, found.prediction, found.clues, volumes)
