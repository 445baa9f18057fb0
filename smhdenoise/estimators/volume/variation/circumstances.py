"""How far a coordinate follows from the way in which each image was recorded and picked."""

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.estimators.volume.density import Poses

#: A mode is dull if some explanation other than the molecule accounts for more than this share.
DULL_SHARE = 0.5
#: As a share of the box. Picks are centred on the mass, so a part that moves takes them along. An
#: offset explains a coordinate only as far as it is larger than this.
CENTERING = 0.03


def explained_share(poses: Poses, ctf: Array | None, mode: int = -1) -> float:
    """The share of the variance of one coordinate of (n,) poses that a regression explains.

    It is on the defocus, the ice, and the point of the molecule on which the pick fell.
    """
    z = poses.unit_coordinates[:, mode]
    point = np.einsum("nij,ni->nj", poses.rotations[:, 1::-1], poses.shifts)
    columns = [point, np.abs(point)]
    if ctf is not None:
        defocus = ctf["defocus_u"] + ctf["defocus_v"]
        columns += [np.vander(defocus / defocus.mean() - 1, 4), ctf["phase_shift"]]
        columns += [ctf["ice"]] if "ice" in (ctf.dtype.names or ()) else []
    known = np.column_stack([np.ones(len(z)), *columns]).astype(float)
    ridge = np.sqrt(len(z)) * CENTERING * np.eye(known.shape[1])[1:7]
    fit, _, rank, _ = np.linalg.lstsq(np.vstack([known, ridge]), np.pad(z, (0, 6)), rcond=1e-7)
    left = np.sum((z - known @ fit) ** 2) / max(len(z) - rank, 1)
    return float(1 - left / (z.var() + 1e-30))
