"""What volumes make of picks that they have posed, whether those helped to fit them or are new."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses
from smhdenoise.pipeline.volumes.blending import Explained
from smhdenoise.validation.calibration import Calibrator
from smhdenoise.validation.clues import Clues
from smhdenoise.validation.score import Reason
from smhdenoise.validation.suitability import Contest, chance_of_suiting
from smhdenoise.validation.verdict import BENEFIT_OF_DOUBT, Standard, Verdict, judge


@dataclass(frozen=True)
class Examined:
    """k picks against one volume.

    poses : (k, c) in the frame of the images once they are moved by their origins.
    log_ratios : (k,) from the `Contest` of the volume with the earlier estimate.
    """

    poses: Poses
    clues: Clues
    log_ratios: Array

    def __getitem__(self, rows: Array) -> "Examined":
        clues = Clues(*(values[rows] for values in vars(self.clues).values()))
        return Examined(self.poses[rows], clues, self.log_ratios[rows])


@dataclass(frozen=True)
class Ruling:
    """What a volume makes of each of a set's n images.

    gains : whether held-out images have borne the volume out.
    is_class : whether it is one of several molecules, and has won its rows from the others.
    """

    explained: Explained
    verdict: Verdict
    gains: bool
    is_class: bool

    @property
    def claims(self) -> Array:
        """(n,) the probability that a pick, unless it is junk, holds this molecule."""
        return np.isfinite(self.verdict.odds) * 1.0 if self.is_class else self.explained.trust


@dataclass(frozen=True)
class Judge:
    """What a volume has learnt of its own picks, and so expects of any.

    share : of the picks that it suits; 0 if it does not gain. calibrator : if decoys made one.
    """

    contest: Contest
    share: float
    standard: Standard
    calibrator: Calibrator | None
    is_class: bool

    def __call__(self, found: Examined, rows: Array, origins: Array) -> Ruling:
        """Of these rows among images with (n, 2) origins. It has nothing to say of the others."""
        n, clues = len(origins), found.clues
        poses = Poses.unknown(np.zeros((n, 2))).with_coordinates(found.poses.coordinates.shape[2])
        poses.put(rows, found.poses)
        trust, presence, reason = np.zeros((3, n), np.float32)
        trust[rows] = chance_of_suiting(found.log_ratios, self.share)
        own = judge(clues, self.standard, self.calibrator(clues) if self.calibrator else None)
        odds, probability = np.full(n, -np.inf, np.float32), None
        odds[rows], reason[rows] = own.odds, own.reason
        # The volume would draw a particle into a blob of ice.
        is_ice = np.isin(own.reason, [Reason.SMOOTH, Reason.STRONG])
        presence[rows] = own.presence * np.where(is_ice, expit(own.odds + BENEFIT_OF_DOUBT), 1)
        if own.probability is not None:
            probability = np.zeros(n, np.float32)
            probability[rows] = own.probability
        poses = replace(poses, shifts=poses.shifts - origins[:, None])
        verdict = Verdict(odds, reason.astype(np.uint8), presence, probability)
        return Ruling(Explained(poses, trust, presence), verdict, self.share > 0, self.is_class)
