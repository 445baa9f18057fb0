"""A block of further picks meets all the estimators, on a thread or on a worker."""

from dataclasses import dataclass, replace

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.graph.nodes import Nodes
from smhdenoise.estimators.landmarks.model import LandmarkPrediction
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.estimators.volume.judging import examiner_of
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.observations.recorded import Recorded, packed
from smhdenoise.particles import ImageSource
from smhdenoise.pipeline.filter.handing_on import blend_alone, metric_of, own_weights
from smhdenoise.pipeline.spca.expansion import Expander
from smhdenoise.pipeline.spca.whitening import whitened
from smhdenoise.pipeline.store.sets import StoredSet
from smhdenoise.pipeline.volumes.applying import examine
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
    mean : (d,) the coefficients of the mean image. weights : from `own_weights`.
    """

    transfer: Transfer
    expander: Expander
    mean: Array
    weights: Array
    nodes: Nodes | None
    metric: Metric
    volumes: list[tuple[Predictor, Contest, Examiner]]

    @classmethod
    def of(cls, one: StoredSet) -> "Estimators":
        """From a set that holds a model."""
        pca, volumes = one.pca, []
        for stored in one.volumes:
            model = stored.fitted.model(stored.blend.volume, stored.fsc, one.wide)
            predictor = Predictor(model, pca)
            examiner = examiner_of(model, predictor.transfer)
            volumes.append((predictor, stored.fitted.judge.contest, examiner))
        expander = Expander(pca.basis, pca.transfer, one.radius, one.fitted.landmarks)
        transfer, mean = one.wide if volumes else pca.transfer, pca.basis.expand(pca.mean[None])[0]
        graph = one.fitted.nodes, metric_of(one)
        return cls(transfer, expander, mean, own_weights(one), *graph, volumes)


def predict(model: Estimators, task: tuple[ImageSource, Array | None, Array]) -> Predicted:
    """task : normalised images, their CTFs and their origins."""
    spectra, ctf, basis = whitened(model.transfer, *task), task[1], model.expander.basis
    found = model.expander.expand(spectra[:, : len(basis.band)], ctf, None, examined=True)
    noisy, shifts = found.coefficients - model.mean, found.prediction.shifts
    estimates = [values - model.mean for values in found.estimates.values()]
    filtered = blend_alone(noisy, estimates, model.weights)
    if model.nodes:
        filtered += model.nodes.predict(noisy, basis.m, model.metric)
    volumes, rows = [], np.arange(len(noisy))
    if model.volumes:
        images = Recorded(packed(spectra), ctf)
        picks = Picks(images, 0 * rows, Poses.unknown(shifts), filtered, shifts)
        for own in model.volumes:
            some = images.take(rows, own[0].transfer.band.limit)
            volumes.append(examine(own, replace(picks, images=some)))
    return Predicted(noisy, filtered, found.prediction, found.clues, volumes)
