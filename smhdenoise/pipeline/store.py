"""What the stages store in a group, and how. docs/stage-files.md lists every dataset."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import columns_by_frequency
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.transfer import Transfer


class Coefficients:
    """An (n, d) complex array kept as one dataset for each m.

    The image passes want rows and the filters want one m, and both are then contiguous.
    """

    def __init__(self, group: h5py.Group) -> None:
        self._data = {int(name): group[name] for name in sorted(group, key=int)}

    @classmethod
    def create(cls, parent: h5py.Group, name: str, n: int, m: Array) -> "Coefficients":
        group = parent.create_group(name)
        for k, columns in columns_by_frequency(m):
            group.create_dataset(str(k), (n, columns.stop - columns.start), np.complex64)
        return cls(group)

    def __getitem__(self, m: int) -> h5py.Dataset:
        return self._data[m]

    def read(self, rows: slice = slice(None), columns: Array | None = None) -> Array:
        """These rows, in all columns or in those of a (d,) mask."""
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


@dataclass(frozen=True)
class SteerablePCA:
    """The steerable PCA of one set of images. Variances are in units of the noise's.

    mean : (len(band),) spectrum of the mean image, which the coefficients leave out.
    variance, signal, significant : (d,) as in `basis.spca.Components`.
    """

    transfer: Transfer
    basis: SpectralBasis
    mean: Array
    variance: Array
    signal: Array
    significant: Array

    @property
    def wiener(self) -> Array:
        """(d,) the Wiener weights; 0 for a component that the rank rule leaves out."""
        return (self.significant * self.signal / (1 + self.signal)).astype(np.float32)

    def write(self, parent: h5py.Group) -> None:
        transfer = self.transfer
        group = put(
            parent.create_group("model"),
            noise=transfer.noise,
            common_ctf=transfer.common,
            m=self.basis.m,
            profiles=self.basis.profiles,
            mean=self.mean,
            variance=self.variance,
            signal=self.signal,
            significant=self.significant,
        )
        group.attrs.update(
            limit=transfer.band.limit, field=transfer.field, phase_flipped=transfer.phase_flipped
        )

    @classmethod
    def read(cls, parent: h5py.Group) -> "SteerablePCA":
        group = parent["model"]
        data = {name: group[name][()] for name in group}
        band = Band(float(group.attrs["limit"]))
        field, flipped = float(group.attrs["field"]), bool(group.attrs["phase_flipped"])
        return cls(
            Transfer(band, data["noise"], data["common_ctf"], field, flipped),
            SpectralBasis(band, data["m"], data["profiles"]),
            data["mean"],
            data["variance"],
            data["signal"],
            data["significant"],
        )


def put(group: h5py.Group, **datasets: Array | None) -> h5py.Group:
    """Store those of the arrays that are not None, and return the group."""
    for name, data in datasets.items():
        if data is not None:
            group.create_dataset(name, data=data)
    return group


def optional(group: h5py.Group, name: str) -> Array | None:
    return group[name][()] if name in group else None


def numbered(group: h5py.Group) -> list[h5py.Group]:
    """The members of a group whose names are numbers, in their order."""
    return [group[name] for name in sorted(group, key=int)]


def carry_over(
    source: h5py.Group, out: h5py.Group, without: Iterable[str] = ()
) -> Iterator[tuple[h5py.Group, h5py.Group]]:
    """Copy what later stages need, less some members of each set. Yields each set and its copy."""
    for name in ("particles", "preview"):
        source.copy(name, out)
    # A list: h5py's iterator holds its global lock, and a worker's garbage collection needs that.
    for name, old in list(source["sets"].items()):
        new = out.create_group(f"sets/{name}")
        new.attrs.update(old.attrs)
        for member in sorted(old.keys() - set(without)):
            old.copy(member, new)
        yield old, new
