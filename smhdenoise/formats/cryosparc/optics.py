"""cryoSPARC's exposure groups and higher-order optics as RELION's optics table.

docs/cryosparc.md has the phase of each field. RELION's Zernike polynomials take the frequency in
1/Å, so each pure power of it needs a lower term that cancels the rest of its polynomial.
"""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.errors import InputError
from smhdenoise.formats.cryosparc.records import Records
from smhdenoise.formats.star.relion import MATRIX_LABELS, TILT_LABELS, optics_groups, vector_column
from smhdenoise.formats.star.table import Column, Table
from smhdenoise.imaging.ctf import wavelength

OPTICS_FIELDS = {
    "rlnVoltage": "ctf/accel_kv",
    "rlnSphericalAberration": "ctf/cs_mm",
    "rlnAmplitudeContrast": "ctf/amp_contrast",
    "rlnImagePixelSize": "blob/psize_A",
    "csExposureGroup": "ctf/exp_group_id",
}
_SHIFT, _TILT, _TREFOIL = "ctf/shift_A", "ctf/tilt_A", "ctf/trefoil_A"
_TETRA, _MAGNIFICATION = "ctf/tetra_A", "ctf/anisomag"
HIGHER_ORDER_KINDS = {
    **dict.fromkeys((_SHIFT, _TILT, _TREFOIL), "pair"),
    **dict.fromkeys((_TETRA, _MAGNIFICATION), "four"),
}
#: In mm. Below it, as with a corrector, coma is no measure of a tilt.
_LEAST_CS = 0.1


def optics_table(records: Records) -> tuple[Table, Column]:
    """A group for each distinct set of optics, and the particles' `rlnOpticsGroup`."""
    fields = records.fields
    shared = {label: fields[name] for label, name in OPTICS_FIELDS.items() if name in fields}
    if "blob/shape" in fields:
        shared["rlnImageSize"] = fields["blob/shape"][:, 0]
    higher = _higher_orders(records)
    parts = {f"{name} {i}": part for name, own in higher.items() for i, part in enumerate(own.T)}
    optics, groups = optics_groups(shared | parts, len(records))
    if not higher:
        return optics, groups
    first = np.unique(groups.numbers(), return_index=True)[1]
    values = {name: own[first].astype(np.float64) for name, own in higher.items()}
    voltage, cs = (
        fields[name][first].astype(np.float64) if name in fields else np.zeros(len(first))
        for name in ("ctf/accel_kv", "ctf/cs_mm")
    )
    optics = {label: column for label, column in optics.items() if label not in parts}
    return optics | _converted(values, wavelength(voltage), cs), groups


def _higher_orders(records: Records) -> dict[str, Array]:
    """The fields that are set and can be converted."""
    fields, path = records.fields, records.paths[0]
    voltage = fields.get("ctf/accel_kv", np.zeros(1))
    usable = {}
    for name in HIGHER_ORDER_KINDS:
        if name not in fields or not fields[name].any():
            continue
        if not (finite := np.isfinite(fields[name]).all(axis=1)).all():
            row = np.argmin(finite) + 1
            records.warnings.append(
                f"{path}, row {row}: {name} is not a number, so it is not used."
            )
        elif name == _MAGNIFICATION and (flat := _determinants(fields[name]) <= 0).any():
            raise InputError(
                f"{path}, row {np.argmax(flat) + 1}: {name} plus the identity matrix is no "
                "magnification, since it flattens or mirrors the image. Correct it, or set it to 0."
            )
        elif name != _MAGNIFICATION and not (voltage > 0).all():
            records.warnings.append(f"{path}: {name} is not used, for lack of ctf/accel_kv.")
        else:
            usable[name] = fields[name]
    # The makers define the magnification, but for the order of its two entries off the diagonal.
    unconfirmed = [
        name
        for name, values in usable.items()
        if name != _MAGNIFICATION or (values[:, 1] != values[:, 2]).any()
    ]
    if unconfirmed:
        records.warnings.append(
            f"{path}: the conversion of {', '.join(unconfirmed)} to RELION's columns has not been "
            "confirmed with cryoSPARC. Refine the optics again before relying on them in RELION."
        )
    return usable


def _converted(values: dict[str, Array], lam: Array, cs: Array) -> Table:
    """values : (groups, 2 or 4) by field. lam : (groups,) in Å. cs : (groups,) in mm."""
    columns: dict[str, Array] = {}
    odd, even = np.zeros((len(lam), 6)), np.zeros((len(lam), 9))
    lam, cs = lam[:, None], cs[:, None]
    if _SHIFT in values:
        odd[:, [1, 0]] = -2 * np.pi * values[_SHIFT]
    if _TILT in values and (np.abs(cs) >= _LEAST_CS).all():
        columns |= zip(TILT_LABELS, (-1e3 * values[_TILT] / (1e7 * cs)).T, strict=True)
    elif _TILT in values:  # the polynomials are (3k³ - 2k) cos θ and sin θ
        odd[:, [4, 3]] = coma = 2 * np.pi * lam**2 * values[_TILT] / 3
        odd[:, [1, 0]] += 2 * coma
    if _TREFOIL in values:
        odd[:, [5, 2]] = 2 * np.pi / 3 * lam**2 * values[_TREFOIL]
    if _TETRA in values:  # the twofold polynomials are (4k⁴ - 3k²) cos 2θ and sin 2θ
        even[:, [7, 5]] = twofold = 2 * np.pi * lam**3 * values[_TETRA][:, :2] / 4
        even[:, [3, 1]] = 3 * twofold
        even[:, [8, 4]] = np.pi / 2 * lam**3 * values[_TETRA][:, 2:]
    if _MAGNIFICATION in values:
        columns |= zip(MATRIX_LABELS, _relion_matrices(values[_MAGNIFICATION]).T, strict=True)
    lists = {"rlnOddZernike": odd, "rlnEvenZernike": even}
    table = {label: Column.from_array(own + 0) for label, own in columns.items()}
    return table | {label: vector_column(own) for label, own in lists.items() if own.any()}


def _determinants(anisomag: Array) -> Array:
    return np.linalg.det(np.eye(2) + anisomag.reshape(-1, 2, 2))


def _relion_matrices(anisomag: Array) -> Array:
    """(n, 4) from (n, 4). The identity plus cryoSPARC's matrix is the true pixel size over the
    stated one. RELION's matrix acts on frequencies, and so is the inverse of that."""
    return np.linalg.inv(np.eye(2) + anisomag.reshape(-1, 2, 2)).reshape(-1, 4)
