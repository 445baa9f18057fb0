"""One input in RELION's terms, whatever its format: a particle table and an optics table."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.star.table import Table, row_count, rows_where, shown


@dataclass(frozen=True, eq=False)
class Dataset:
    """The tables of one input.

    format : its name for people, such as "RELION 3.0 STAR".
    optics : empty where the input has no optics table.
    others : any further tables by block name, carried along unread.
    companions : further files that the tables came from.
    field_names : what the input itself calls a RELION label, for messages.
    source_rows : (n,) the row in the input of each row here, from 0; None if they are the same.
    """

    path: Path
    format: str
    particles: Table
    optics: Table = field(default_factory=dict)
    others: dict[str, Table] = field(default_factory=dict)
    companions: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    field_names: dict[str, str] = field(default_factory=dict)
    source_rows: Array | None = None

    def __len__(self) -> int:
        return row_count(self.particles)

    def __contains__(self, label: str) -> bool:
        return label in self.particles or label in self.optics

    def where(self, keep: Array) -> "Dataset":
        """The particles at which the (n,) mask is true."""
        rows = np.flatnonzero(keep) if self.source_rows is None else self.source_rows[keep]
        return replace(self, particles=rows_where(self.particles, keep), source_rows=rows)

    @cached_property
    def groups(self) -> Array:
        """(n,) each particle's row of the optics table."""
        label = "rlnOpticsGroup"
        if label not in self.particles or label not in self.optics:
            if row_count(self.optics) > 1:
                raise InputError(
                    f"{self.path} has {row_count(self.optics)} optics groups but no {label} "
                    "column to tell them apart. Add it to both tables."
                )
            return np.zeros(len(self), np.int32)
        listed = self.optics[label].numbers()
        if not np.isfinite(listed).all() or len(np.unique(listed)) < len(listed):
            raise InputError(
                f"{self.path}: {label} in the optics table must give each group its own number. "
                "Renumber the groups."
            )
        used = self.numbers(label)
        order = np.argsort(listed)
        rows = order[np.searchsorted(listed[order], used).clip(max=len(listed) - 1)]
        self.require(
            listed[rows] == used, label, "is not in the optics table. Add that group to the table."
        )
        return rows.astype(np.int32)

    def numbers(self, label: str, default: float | None = None) -> Array:
        """(n,) finite float64: each particle's own value, else its group's, else the default."""
        if label in self.particles:
            values = self.particles[label].numbers()
        elif label in self.optics or default is None:
            values = self.optics[label].numbers()[self.groups]
        else:
            return np.full(len(self), float(default))
        self.require(
            np.abs(values) < 1e15,
            label,
            "is not a usable number. Write it like 1234.5, or remove the row.",
        )
        return values

    def require(self, valid: Array, label: str, problem: str) -> None:
        """Refuse the first particle that is not `valid`, quoting its value of `label`."""
        if not valid.all():
            raise self.error(int(np.argmin(valid)), label, problem)

    def error(self, row: int, label: str, problem: str) -> InputError:
        """An error that reads "file, row 3: label 'value' `problem`"."""
        if label in self.particles:
            place, value = f"row {self.row_number(row)}", self.particles[label][row]
        else:
            group = int(self.groups[row])
            place, value = f"row {group + 1} of the optics table", self.optics[label][group]
        return InputError(f"{self.path}, {place}: {self.named(label)} {shown(value)} {problem}")

    def row_number(self, row: int) -> int:
        """The row as the user counts it in the input, from 1."""
        return 1 + int(row if self.source_rows is None else self.source_rows[row])

    def named(self, label: str) -> str:
        return self.field_names.get(label, label)
