"""What a stage file keeps under `fitted`, for picks that come later. None of it grows with the set.

Each record is a group, with a dataset for each of the fields that are named here.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from smhdenoise.alignment.prior import Prior
from smhdenoise.arrays import Array
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.estimators.graph.nodes import Nodes
from smhdenoise.estimators.graph.shapes import Shapes
from smhdenoise.estimators.landmarks.align import Aligner
from smhdenoise.estimators.landmarks.mixture import Landmarks
from smhdenoise.estimators.landmarks.model import LandmarkModel
from smhdenoise.estimators.landmarks.specks import SpeckRemover
from smhdenoise.estimators.volume.density import Copies, Volume
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.estimators.volume.manifold import Manifold
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.coloring import UsualNoise
from smhdenoise.imaging.specks import SpeckModel
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.store.members import Member, View
from smhdenoise.pipeline.volumes.ruling import Judge
from smhdenoise.validation.calibration import Calibrator
from smhdenoise.validation.suitability import Contest
from smhdenoise.validation.verdict import Standard

if TYPE_CHECKING:
    from smhdenoise.estimators.volume.model import VolumeModel

T = TypeVar("T")


class Record(Generic[T]):
    """A dataclass of numbers and arrays. One that is absent reads as None."""

    def __init__(self, path: str, kind: type[T], names: str) -> None:
        self._kind, self._path, self._names = kind, path, names.split()

    def __get__(self, view: View, _: type) -> T | None:
        if (group := view.group.get(self._path)) is None:
            return None
        values: dict[str, Any] = {name: group[name][()] for name in self._names}
        return self._kind(**{k: v.item() if np.ndim(v) == 0 else v for k, v in values.items()})

    def __set__(self, view: View, record: T | None) -> None:
        for name in self._names if record is not None else ():
            view.group[f"{self._path}/{name}"] = getattr(record, name)


def _prior(path: str) -> Record[Prior]:
    return Record(path, Prior, "shift amplitude reach group empty misfit")


def _standard(path: str) -> Record[Standard]:
    return Record(path, Standard, "even_odds middles spreads")


class _StoredLandmarks(View):
    """One set of landmarks."""

    limit, m, profiles = Member[float]("@limit"), Member[Array](), Member[Array]()
    points, shares, prior = Member[Array](), Member[Array](), _prior("prior")

    def write(self, own: Landmarks) -> None:
        self.limit, self.m, self.profiles = own.basis.band.limit, own.basis.m, own.basis.profiles
        self.points, self.shares, self.prior = own.points, own.shares, own.prior

    def read(self) -> Landmarks:
        basis, prior = SpectralBasis(Band(self.limit), self.m, self.profiles), self.prior
        assert prior
        return Landmarks(basis, self.points, self.shares, prior)


class StoredFit(View):
    """Of a set."""

    has_ctf, origins_factor = Member[bool]("fitted@has_ctf"), Member[float]("fitted@origins_factor")
    noise = Record("fitted/noise", UsualNoise, "edge color within between comparable")
    standard = _standard("fitted/standard")
    #: True if the set could not be told from noise.
    empty = Member[bool | None]("fitted@empty")

    #: The filter adds the rest. `fades` is whether junk is drawn faintly, and `kept_share` that of
    #: the picks that score as particles.
    fades, kept_share = Member[bool]("fitted@fades"), Member[float | None]("fitted@kept_share")
    volumes_judge_all = Member[bool | None]("fitted@volumes_judge_all")
    view_order = Member[Array]("fitted/view_order")
    nodes = Record("fitted/nodes", Nodes, "points values angles mirrors")
    #: The setting by which images are compared with the nodes. Version 3 always used wiener.
    distance = Member[str | None]("fitted@distance")
    shapes = Record("fitted/shapes", Shapes, "nodes m harmonics")
    shapes_means = Member[Array | None]("fitted/shapes_means")

    @property
    def is_complete(self) -> bool:
        """Not before the filter, nor if the first stage was of a version before 3."""
        return "fitted/noise" in self.group and self.kept_share is not None

    @property
    def landmarks(self) -> LandmarkModel | None:
        return self._read_landmarks("fitted/landmarks", thorough=True)

    @landmarks.setter
    def landmarks(self, model: LandmarkModel | None) -> None:
        self._write_landmarks("fitted/landmarks", model)

    @property
    def specks(self) -> SpeckRemover | None:
        if not (landmarks := self._read_landmarks("fitted/specks/landmarks", thorough=False)):
            return None
        group = self.group["fitted/specks"]
        band, weights = Band(float(group.attrs["limit"])), group["weights"][()]
        plain, every = (SpeckModel(band, weights, tuple(own)) for own in group["thresholds"][()])
        return SpeckRemover(plain, every, landmarks, group["common_ctf"][()])

    @specks.setter
    def specks(self, remover: SpeckRemover | None) -> None:
        if remover is None:
            return
        self._write_landmarks("fitted/specks/landmarks", remover.landmarks)
        group, plain = self.group["fitted/specks"], remover.plain
        group.attrs["limit"], group["weights"] = plain.band.limit, plain.weights
        group["thresholds"] = np.array([plain.thresholds, remover.all.thresholds])
        group["common_ctf"] = remover.common

    def _read_landmarks(self, path: str, thorough: bool) -> LandmarkModel | None:
        sets = [_StoredLandmarks(group).read() for group in self._numbered(path).values()]
        return LandmarkModel.of([[Aligner(own, thorough)] for own in sets]) if sets else None

    def _write_landmarks(self, path: str, model: LandmarkModel | None) -> None:
        """Those that new picks meet."""
        for number, aligner in enumerate(model.aligners[-1] if model else ()):
            _StoredLandmarks(self.group.create_group(f"{path}/{number}")).write(aligner.landmarks)


class StoredJudge(View):
    """Of a volume: how it poses and judges picks."""

    #: If there are several molecules, the particles of this one that each landmark has.
    by_view = Member[Array | None]("fitted/by_view")
    _limit, _doubt = Member[float]("fitted@limit"), Member[float]("fitted@doubt")
    _body_radius, _share = Member[float]("fitted@body_radius"), Member[float]("fitted@share")
    _prior, _standard = _prior("fitted/prior"), _standard("fitted/standard")
    _manifold = Record("fitted/manifold", Manifold, "places shares discrete")
    _copies = Record("fitted/copies", Copies, "rotations moves")
    _contest = Record("fitted/contest", Contest, "challenger penalty doubt growth usual_distance")
    _calibrator = Record("fitted/calibrator", Calibrator, "center whitening weights priors bar")

    def write(self, model: "VolumeModel", judge: Judge) -> None:
        whole = model.whole
        self._limit, self._doubt, self._body_radius = (
            whole.grid.limit,
            model.doubt,
            model.body_radius,
        )
        self._prior, self._manifold, self._copies = model.prior, whole.manifold, whole.copies
        self._contest, self._share = judge.contest, judge.share
        self._standard, self._calibrator = judge.standard, judge.calibrator

    def model(self, volume: Volume, fsc: Array, transfer: Transfer) -> "VolumeModel":
        """Of the stored volume, in the band in which it was fitted. No new pick has a part in it,
        so it stands for both folds."""
        from smhdenoise.estimators.volume.model import VolumeModel  # slow to load

        grid, prior = Grid(self._limit, volume.grid.span), self._prior
        assert prior
        whole = replace(volume, grid=grid, manifold=self._manifold, copies=self._copies)
        folds, fsc = (whole.rigid, whole.rigid), fsc[: round(grid.limit) + 1]
        return VolumeModel(whole, folds, transfer, prior, self._body_radius, fsc, self._doubt)

    @property
    def judge(self) -> Judge:
        contest, standard = self._contest, self._standard
        assert contest and standard
        return Judge(contest, self._share, standard, self._calibrator, self.by_view is not None)
