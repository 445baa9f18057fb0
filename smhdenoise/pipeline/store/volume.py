"""A volume in a stage file."""

from smhdenoise.arrays import Array
from smhdenoise.caching import cached_property
from smhdenoise.estimators.volume.density import Poses, Volume
from smhdenoise.estimators.volume.frames.motion import Motion
from smhdenoise.estimators.volume.grid import Grid
from smhdenoise.pipeline.store.fitted import StoredJudge
from smhdenoise.pipeline.store.members import Member, View
from smhdenoise.pipeline.volumes.blending import Explained, VolumeBlend


class StoredVolume(View):
    """A volume, and what it says of each image of its set."""

    fsc, radius = Member[Array](), Member[float]("@radius")
    symmetry, from_poses = Member[str]("@symmetry"), Member[bool]("@from_poses")
    #: These three are None before version 3. A flat volume denoises, and is shown to no one.
    flat, independent_fsc = Member[bool | None]("@flat"), Member[Array | None]()
    confirmed = Member[bool | None]("@confirmed")
    #: If there are several molecules, a mask of this one's picks. None before version 3.
    members = Member[Array | None]()
    #: The coordinates of each discrete state, if there are any; the commonest first.
    states = Member[Array | None]()
    #: The members that have a row for each image.
    OF_IMAGES = ("trust", "presence", "poses", "members")
    _POSES = ("rotations", "shifts", "amplitudes", "coordinates", "weights")

    @property
    def fitted(self) -> StoredJudge:
        return StoredJudge(self.group)

    def write(self, blend: VolumeBlend, explained: Explained) -> None:
        group, volume = self.group, blend.volume
        group["density"], group["modes"], group["weights"] = (
            volume.density,
            volume.modes,
            blend.weights,
        )
        group.attrs.update(limit=volume.grid.limit, mode_limit=volume.mode_grid.limit)
        group.attrs.update(span=volume.grid.span, offset=blend.offset, undamped=blend.undamped)
        self.write_explained(explained)

    def write_explained(self, explained: Explained) -> None:
        group = self.group
        group["trust"], group["presence"] = explained.trust, explained.presence
        for name in self._POSES:
            group[f"poses/{name}"] = getattr(explained.poses, name)

    @cached_property
    def blend(self) -> VolumeBlend:
        group, attributes = self.group, {k: self.group.attrs[k] for k in self.group.attrs}
        grid, modes = (
            Grid(float(attributes[k]), float(attributes["span"])) for k in ("limit", "mode_limit")
        )
        volume = Volume(grid, group["density"][()], modes, group["modes"][()])
        undamped = bool(attributes.get("undamped"))
        return VolumeBlend(volume, group["weights"][()], float(attributes["offset"]), undamped)

    @cached_property
    def explained(self) -> Explained:
        poses = Poses(*(self.group["poses"][name][()] for name in self._POSES))
        return Explained(poses, self.group["trust"][()], self.group["presence"][()])

    @property
    def shares(self) -> Array:
        """(n,) the probability that each image is a particle of this molecule."""
        members, explained = self.members, self.explained
        return explained.presence * (explained.trust if members is None else members)

    @property
    def frame(self) -> Motion | None:
        """The motion into the frame in which the volume and its poses are shown to users."""
        group = self.group.get("frame")
        return None if group is None else Motion(group["rotation"][()], group["center"][()])

    @frame.setter
    def frame(self, motion: Motion | None) -> None:
        if motion is not None:
            self.group.pop("frame", None)
            self.group["frame/rotation"], self.group["frame/center"] = (
                motion.rotation,
                motion.center,
            )
