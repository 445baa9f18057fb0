"""The rest of the optics table: Zernike terms, beam tilt and the magnification matrix."""

from collections.abc import Sequence

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.star.dataset import Dataset
from smhdenoise.formats.star.relion import EVEN_LABEL, MATRIX_LABELS, ODD_LABEL, TILT_LABELS
from smhdenoise.imaging import aberrations
from smhdenoise.imaging.ctf import wavelength
from smhdenoise.imaging.distortion import Distortions

#: The most terms of either kind: up to the order 12.
MOST_TERMS = 49
#: A magnification matrix stretches or shrinks no direction by more than this factor. Sets of
#: different pixel sizes are merged by such matrices, so they can be far from the identity.
MOST_STRETCH = 3.0


def joint_even(datasets: Sequence[Dataset]) -> Array | None:
    """(n, count) coefficients of the even terms of `imaging.aberrations`, if there are any."""
    parts = [_zernike(dataset, EVEN_LABEL, aberrations.EVEN) for dataset in datasets]
    return _stacked(parts) if any(part.any() for part in parts) else None


def joint_distortions(datasets: Sequence[Dataset]) -> Distortions | None:
    labels = (ODD_LABEL, *TILT_LABELS, *MATRIX_LABELS)
    if not any(label in dataset for dataset in datasets for label in labels):
        return None
    odd = _stacked([_odd(dataset) for dataset in datasets])
    values = np.hstack([np.concatenate([magnifications(dataset) for dataset in datasets]), odd])
    # Sorting one number for each row is far quicker than sorting the rows.
    keys = np.vecdot(values, np.random.default_rng(0).uniform(1, 2, values.shape[1]))
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    matrices = values[first, :4].reshape(-1, 2, 2)
    if not odd.any() and (matrices == np.eye(2)).all():
        return None
    return Distortions(group.astype(np.int32), odd[first], matrices)


def _stacked(parts: list[Array]) -> Array:
    count = max(part.shape[1] for part in parts)
    return np.concatenate([_padded(part, count) for part in parts])


def _padded(values: Array, count: int) -> Array:
    return np.pad(values, ((0, 0), (0, max(count - values.shape[1], 0))))


def _odd(dataset: Dataset) -> Array:
    """RELION adds the beam tilt to the Zernike terms."""
    odd = _padded(_zernike(dataset, ODD_LABEL, aberrations.ODD), 6)
    tilt = np.column_stack([dataset.numbers(label, 0) for label in TILT_LABELS])
    cs, voltage = (dataset.numbers(label, 0) for label in ("rlnSphericalAberration", "rlnVoltage"))
    odd[:, :6] += aberrations.of_beam_tilt(tilt, cs * (voltage > 0), wavelength(voltage.clip(1)))
    return odd


def magnifications(dataset: Dataset) -> Array:
    """(n, 4) RELION's matrices, by rows. One of four zeros is not set."""
    identity = np.eye(2).ravel()
    pairs = zip(MATRIX_LABELS, identity, strict=True)
    values = np.column_stack([dataset.numbers(label, default) for label, default in pairs])
    values[~values.any(axis=1)] = identity
    # The matrix is a turn with a scale, plus a pure stretch. Their sizes give its singular values.
    a, b, c, d = values.T
    scale, stretch = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
    sound = (scale + stretch <= MOST_STRETCH) & (scale - stretch >= 1 / MOST_STRETCH)
    sound &= np.maximum(np.abs(b), np.abs(c)) < np.minimum(a, d)
    if not sound.all():
        row = int(np.argmin(sound))
        raise dataset.error(
            row,
            MATRIX_LABELS[np.abs(values[row] - identity).argmax()],
            f"makes a matrix that turns or mirrors the images, or scales them more than "
            f"{MOST_STRETCH:g}-fold. Correct or remove it.",
        )
    return values


def _zernike(dataset: Dataset, label: str, parity: int) -> Array:
    """(n, count) coefficients of plain terms, from lists such as [0.4,150,0]."""
    if label not in dataset:
        return np.zeros((len(dataset), 0))
    own = label in dataset.particles
    codes: dict[bytes, int] = {}
    column = (dataset.particles if own else dataset.optics)[label]
    which = np.array([codes.setdefault(text, len(codes)) for text in column])
    which = which if own else which[dataset.groups]
    lists = _stacked([_listed(text)[None] for text in codes])
    dataset.require(
        np.abs(lists).max(axis=1)[which] < 1e15,
        label,
        f"is not a list of up to {MOST_TERMS} numbers, such as [0.4,150,0]. Correct or remove it.",
    )
    return aberrations.from_zernike(np.nan_to_num(lists), parity)[which]


def _listed(text: bytes) -> Array:
    """NaN if it is no list. A group that lacks the column in a joined table has 0, or nothing."""
    inside = text.strip(b"\"' ").removeprefix(b"[").removesuffix(b"]").strip()
    try:
        values = [float(word) for word in inside.split(b",")] if inside else [0.0]
    except ValueError:
        return np.array([np.nan])
    return np.array(values if len(values) <= MOST_TERMS else [np.nan])
