"""The layout of a stage file, and the migration of older ones. No other module names a dataset.

Each class is a view of one HDF5 group: reading a member reads the file, and assigning writes it.
docs/stage-files.md gives every member's shape, unit and meaning.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import h5py
import numpy as np

from smhdenoise.arrays import Array, complex_view
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.graph.edges import Edges
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.pipeline.blend import Blend, Explained
from smhdenoise.pipeline.pca import SteerablePCA
from smhdenoise.volume.frames.motion import Motion
from smhdenoise.volume.grid import Grid
from smhdenoise.volume.model import Poses, Volume

T = TypeVar("T")
#: Settings or summaries, keyed by stage.
ByStage = dict[str, dict[str, Any]]


def _without_volume(settings: ByStage, _: ByStage) -> None:
    """Version 1 kept no spectra for a volume."""
    for stage in settings.keys() & {"spca", "filter"}:
        settings[stage] |= {"volume": False, "modes": None, "symmetry": "C1"}
    settings["spca"]["poses"] = True


FORMAT_VERSION = 2
#: For each older version, the step that brings a file's settings and summaries to the next. Stage
#: files are never rewritten, so a dataset that a version adds is optional to every reader.
MIGRATIONS: dict[int, Callable[[ByStage, ByStage], None]] = {1: _without_volume}

#: The estimates that the first stage may store beside the images' own coefficients.
ESTIMATES = ("landmark",)
#: |Ŵ^(m)| ≤ Ŵ^(0), so their ratio is stored in 16 bits, as a multiple of 1/SHAPE_UNIT.
SHAPE_UNIT = 32_760


def migrate(version: int, settings: ByStage, summary: ByStage) -> None:
    """Bring what a file of this format version says of itself up to date, in place."""
    for step in range(version, FORMAT_VERSION):
        MIGRATIONS[step](settings, summary)


class _View:
    def __init__(self, group: h5py.Group) -> None:
        self.group = group

    def _numbered(self, path: str) -> dict[int, Any]:
        """The members of a subgroup whose names are numbers, in their order."""
        # No iterator over HDF5 may stay open: it holds h5py's lock, which workers' cleanup needs.
        return {int(k): self.group[path][k] for k in sorted(self.group.get(path, ()), key=int)}


class _Member(Generic[T]):
    """A dataset that is read and written whole. One that is absent reads as None.

    path : in the group, if that is not the member's own name. After an @ it names an attribute.
    """

    def __init__(self, path: str = "") -> None:
        self._path = path

    def __set_name__(self, _: type, name: str) -> None:
        self._path, _at, self._attribute = (self._path or name).partition("@")

    def __get__(self, view: _View, _: type) -> T:
        node = view.group.get(self._path or ".")
        value: Any = None
        if node is not None:
            value = node.attrs.get(self._attribute) if self._attribute else node[()]
        return value.item() if isinstance(value, np.generic) else value

    def __set__(self, view: _View, value: T) -> None:
        if value is None:
            return
        if self._attribute:
            view.group.require_group(self._path or ".").attrs[self._attribute] = value
        elif self._path in view.group:
            view.group[self._path][...] = value
        else:
            view.group.create_dataset(self._path, data=value)


class Coefficients(_View):
    """An (n, d) complex array kept as one dataset for each angular frequency m.

    The image passes want rows and the filters want one m, and both are then contiguous.
    """

    def __init__(self, group: h5py.Group) -> None:
        super().__init__(group)
        self._data = self._numbered(".")

    @classmethod
    def create(cls, group: h5py.Group, n: int, m: Array) -> Self:
        for k, columns in columns_by_frequency(m):
            group.create_dataset(str(k), (n, columns.stop - columns.start), np.complex64)
        return cls(group)

    def __getitem__(self, m: int) -> h5py.Dataset:
        return self._data[m]

    def read(self, rows: slice | Array = slice(None), columns: Array | None = None) -> Array:
        """These ascending rows, in all columns or in those of a (d,) mask."""
        if isinstance(rows, np.ndarray) and 4 * len(rows) > rows[-1] - rows[0]:
            return self.read(slice(rows[0], rows[-1] + 1), columns)[rows - rows[0]]
        parts: list[Array] = []
        start = 0
        for data in self._data.values():
            wanted = slice(None) if columns is None else columns[start : start + data.shape[1]]
            start += data.shape[1]
            if isinstance(wanted, slice) or wanted.any() or not parts:
                parts.append(data[rows][:, wanted])
        return np.hstack(parts)

    def write(self, rows: slice, x: Array) -> None:
        start = 0
        for data in self._data.values():
            data[rows] = x[:, start : start + data.shape[1]]
            start += data.shape[1]


class _Expansion(_View):
    """Images in the principal components, with whatever estimates of them there are."""

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.group["coefficients"])

    @cached_property
    def estimates(self) -> dict[str, Coefficients]:
        return {name: Coefficients(self.group[name]) for name in ESTIMATES if name in self.group}

    def create_coefficients(self, n: int, m: Array) -> Coefficients:
        return Coefficients.create(self.group.create_group("coefficients"), n, m)

    def create_estimate(self, name: str, n: int, m: Array) -> Coefficients:
        assert name in ESTIMATES
        return Coefficients.create(self.group.create_group(name), n, m)


class StoredProbe(_Expansion):
    """The images that were expanded again with more noise, for `filters.risk`."""

    rows = _Member[Array]()
    strength = _Member[float]("@strength")
    shift = _Member[Array]()
    _FRAMES = ("noise_before", "noise_after")

    @cached_property
    def noise(self) -> list[Coefficients]:
        """The added noise, at the images' old shifts and at their new ones."""
        return [Coefficients(self.group[name]) for name in self._FRAMES]

    def create_noise(self, n: int, m: Array) -> list[Coefficients]:
        return [Coefficients.create(self.group.create_group(name), n, m) for name in self._FRAMES]

    @property
    def raw_noise(self) -> h5py.Dataset:
        """The added noise in the form of the set's `spectra`."""
        return self.group["noise"]

    def create_raw_noise(self, n: int, transfer: Transfer) -> h5py.Dataset:
        return self.group.create_dataset("noise", (n, 2 * len(transfer.band)), np.float16)


class StoredGraph(_View):
    """One steerable graph. Its weights are written in blocks of edges and read by frequency."""

    members = _Member[Array]()
    _first, _second = _Member[Array]("first"), _Member[Array]("second")
    _mirrored = _Member[Array]("mirrored")
    _size, _degrees = _Member[Array]("size"), _Member[Array]("degrees")
    _inside: Array | slice = slice(None)

    @cached_property
    def degrees(self) -> Array:
        """(n,) D."""
        return self._degrees

    @cached_property
    def edges(self) -> Edges:
        return Edges(len(self.degrees), self._first, self._second, self._mirrored)

    @cached_property
    def _scale(self) -> Array:
        return np.repeat(self._size / SHAPE_UNIT, 2)

    def weights(self, m: int) -> Array:
        """Ŵ^(m) on the edges, up to a common factor: (E,) complex64, for `Edges.matrix`."""
        return complex_view(self.group["shapes"][m] * self._scale)[self._inside]

    def among(self, kept: Array) -> Self:
        """The graph between the points of an (n,) mask, with the weights as they are."""
        part = copy(self)
        part._inside = kept[self.edges.first] & kept[self.edges.second]
        part.edges = self.edges.among(kept)
        part.degrees = part.edges.row_sums(part.weights(0).real)
        return part

    def create_shapes(self, highest: int, edges: Edges) -> h5py.Dataset:
        """(highest + 1, 2E) int16, to be filled with Ŵ^(m)/Ŵ^(0) × SHAPE_UNIT as real pairs."""
        return self.group.create_dataset("shapes", (highest + 1, 2 * len(edges)), np.int16)

    def write_edges(self, edges: Edges, size: Array) -> None:
        """size : (E,) Ŵ^(0)."""
        self._first, self._second, self._mirrored = edges.first, edges.second, edges.mirrored
        self._size, self._degrees = size, edges.row_sums(size)

    @property
    def perturbed(self) -> "StoredGraph":
        """The first graph again, after the probed images got more noise."""
        return StoredGraph(self.group.require_group("twin"))

    def write_eigenpairs(self, m: int, values: Array, vectors: Array, complete: float) -> None:
        """complete : no eigenvalue below this is missing."""
        group = self.group.create_group(f"harmonics/{m}")
        group["values"], group["vectors"] = values, vectors
        group.attrs["complete_below"] = complete

    def eigenpairs(self, m: int, cutoff: float) -> tuple[Array, Array] | None:
        """The stored eigenvalues and eigenvectors, if they include all below the cut-off."""
        group = self.group.get(f"harmonics/{m}")
        if group is None or group.attrs["complete_below"] < cutoff:
            return None
        return group["values"][()], group["vectors"][()]

    @property
    def eigenvalues(self) -> dict[int, Array]:
        return {m: group["values"][()] for m, group in self._numbered("harmonics").items()}


class StoredVolume(_View):
    """A volume, and what it says of each image of its set."""

    fsc, radius = _Member[Array](), _Member[float]("@radius")
    symmetry, from_poses = _Member[str]("@symmetry"), _Member[bool]("@from_poses")
    _POSES = ("rotations", "shifts", "amplitudes", "coordinates", "weights")

    def write(self, blend: Blend, explained: Explained) -> None:
        group, volume = self.group, blend.volume
        group["density"], group["modes"], group["weights"] = (
            volume.density,
            volume.modes,
            blend.weights,
        )
        group.attrs.update(limit=volume.grid.limit, mode_limit=volume.mode_grid.limit)
        group.attrs.update(span=volume.grid.span, window=blend.window, offset=blend.offset)
        group["trust"], group["presence"] = explained.trust, explained.presence
        for name in self._POSES:
            group[f"poses/{name}"] = getattr(explained.poses, name)

    @cached_property
    def blend(self) -> Blend:
        group, attributes = self.group, {k: self.group.attrs[k] for k in self.group.attrs}
        grid, modes = (
            Grid(float(attributes[k]), float(attributes["span"])) for k in ("limit", "mode_limit")
        )
        volume = Volume(grid, group["density"][()], modes, group["modes"][()])
        return Blend(
            volume, group["weights"][()], *(float(attributes[k]) for k in ("window", "offset"))
        )

    @cached_property
    def explained(self) -> Explained:
        poses = Poses(*(self.group["poses"][name][()] for name in self._POSES))
        return Explained(poses, self.group["trust"][()], self.group["presence"][()])

    @property
    def frame(self) -> Motion | None:
        """The motion into the frame in which the volume and its poses are shown to users."""
        group = self.group.get("frame")
        return None if group is None else Motion(group["rotation"][()], group["center"][()])

    @frame.setter
    def frame(self, motion: Motion | None) -> None:
        if motion is not None:
            self.group["frame/rotation"], self.group["frame/center"] = (
                motion.rotation,
                motion.center,
            )


class StoredSet(_Expansion):
    """Images that share every estimate: all of them (number 0), or half-set 1 or 2."""

    noise_variance = _Member[float]("@noise_variance")
    radius, origin = _Member[float]("@radius"), _Member[Array]()
    rows, fault, level = _Member[Array](), _Member[Array](), _Member[Array]()
    shift, odds, presence = _Member[Array](), _Member[Array](), _Member[Array]()
    view, angle = _Member[Array](), _Member[Array]()
    landmarks = _Member[Array | None]("views")

    epsilon, angles = _Member[float]("graphs@epsilon"), _Member[int]("graphs@angles")
    mirrors = _Member[bool]("graphs@mirrors")
    likeliest_cutoff = _Member[float | None]("graphs@likeliest_cutoff")

    weights = _Member[Array]("filter/weights")
    response = _Member[Array | None]("filter/response")
    roughness = _Member[Array]("filter/roughness")
    eigenvalues_exact = _Member[bool]("filter/eigenvalues@exact")

    _PCA = ("mean", "variance", "signal", "significant")
    #: What the filter replaces or uses up.
    _SPENT = ("coefficients", *ESTIMATES, "probe", "graphs", "presence", "spectra")

    def __init__(self, group: h5py.Group, number: int, store: "Store") -> None:
        super().__init__(group)
        self.number, self.store = number, store

    def __len__(self) -> int:
        return len(self.group["rows"])

    @cached_property
    def ctf(self) -> Array | None:
        """The records of the set's own images."""
        return None if (records := self.store.ctf) is None else records[self.rows]

    @property
    def spectra(self) -> h5py.Dataset | None:
        """The raw images in the band of `wide`, if they were kept for a volume."""
        return self.group.get("spectra")

    @cached_property
    def wide(self) -> Transfer:
        return _read_transfer(self.group["wide"])

    def create_spectra(self, n: int, transfer: Transfer) -> h5py.Dataset:
        _write_transfer(self.group.create_group("wide"), transfer)
        return self.group.create_dataset("spectra", (n, 2 * len(transfer.band)), np.float16)

    @property
    def probe(self) -> StoredProbe:
        return StoredProbe(self.group.require_group("probe"))

    @property
    def graphs(self) -> list[StoredGraph]:
        return [StoredGraph(group) for group in self._numbered("graphs").values()]

    def create_graph(self) -> StoredGraph:
        return StoredGraph(self.group.create_group(f"graphs/{len(self.graphs)}"))

    @property
    def volumes(self) -> list[StoredVolume]:
        return [StoredVolume(group) for group in self._numbered("volumes").values()]

    def create_volume(self) -> StoredVolume:
        return StoredVolume(self.group.create_group(f"volumes/{len(self.volumes)}"))

    @property
    def eigenvalues(self) -> dict[int, Array]:
        """The lowest few of each m, for the report."""
        return {m: data[()] for m, data in self._numbered("filter/eigenvalues").items()}

    def write_eigenvalues(self, values: dict[int, Array], *, exact: bool) -> None:
        for m, lowest in values.items():
            self.group[f"filter/eigenvalues/{m}"] = lowest
        self.eigenvalues_exact = exact

    @cached_property
    def pca(self) -> SteerablePCA:
        group = self.group["model"]
        transfer = _read_transfer(group)
        basis = SpectralBasis(transfer.band, group["m"][()], group["profiles"][()])
        return SteerablePCA(transfer, basis, *(group[name][()] for name in self._PCA))

    def write_pca(self, pca: SteerablePCA) -> None:
        group = self.group.create_group("model")
        _write_transfer(group, pca.transfer)
        group["m"], group["profiles"] = pca.basis.m, pca.basis.profiles
        for name in self._PCA:
            group[name] = getattr(pca, name)


def _read_transfer(group: h5py.Group) -> Transfer:
    band, field = Band(float(group.attrs["limit"])), float(group.attrs["field"])
    flipped = bool(group.attrs["phase_flipped"])
    return Transfer(band, group["noise"][()], group["common_ctf"][()], field, flipped)


def _write_transfer(group: h5py.Group, transfer: Transfer) -> None:
    group["noise"], group["common_ctf"] = transfer.noise, transfer.common
    group.attrs.update(
        limit=transfer.band.limit, field=transfer.field, phase_flipped=transfer.phase_flipped
    )


class Store(_View):
    """The datasets of one stage file. `formats.stagefile` has its root attributes and checksum."""

    n, box = _Member[int]("particles@n"), _Member[int]("particles@box")
    #: In Å, or 0 if it is not known.
    pixel_size = _Member[float]("particles@pixel_size")
    metadata, ctf = _Member[Array]("particles/metadata"), _Member[Array | None]("particles/ctf")

    angles = _Member[Array | None]("particles/angles")

    preview_rows, preview_drawn = _Member[Array]("preview/rows"), _Member[Array]("preview/drawn")
    preview_images = _Member[Array]("preview/images")

    @property
    def has_ctf(self) -> bool:
        return "particles/ctf" in self.group

    @cached_property
    def sets(self) -> list[StoredSet]:
        """Not to be asked for before all are created."""
        return [StoredSet(group, number, self) for number, group in self._numbered("sets").items()]

    def create_set(self, number: int) -> StoredSet:
        return StoredSet(self.group.create_group(f"sets/{number}"), number, self)

    def gather(self, values: Callable[[StoredSet], Array]) -> Array:
        """What each set has for its own images, in the order of the input."""
        joined = np.concatenate([values(one) for one in self.sets])
        return joined[np.argsort(np.concatenate([one.rows for one in self.sets]))]

    def carry_over(
        self, out: "Store", *, filtering: bool = False
    ) -> Iterator[tuple[StoredSet, StoredSet]]:
        """Copy what later stages need to the next file. Yields each set and its copy."""
        for name in ("particles", "preview"):
            self.group.copy(name, out.group)
        for old in self.sets:
            new = out.create_set(old.number)
            new.group.attrs.update(old.group.attrs)
            for name in sorted(old.group.keys() - set(old._SPENT if filtering else ())):
                old.group.copy(name, new.group)
            yield old, new
