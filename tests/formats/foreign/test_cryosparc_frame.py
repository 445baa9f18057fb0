"""cryoSPARC has a two-fold axis of Dn on y, and RELION on x. For odd n those frames differ."""

import mrcfile
import numpy as np
import pytest
from formats.samples import save_cs, save_mrc
from jobs.test_structure import correlation, projected, snr_db
from scipy import ndimage
from scipy.spatial.transform import Rotation

from smhdenoise.simulation import phantom, simulate


@pytest.mark.parametrize(("name", "axis"), [("a.cs", "y"), ("a.mrcs", "x")])
def test_the_map_and_the_poses_have_the_frame_of_the_inputs_program(cli, tmp_path, name, axis):
    unit = np.roll(np.pad(phantom(16), 8), (3, 2, 7), axis=(0, 1, 2))
    turns = Rotation.create_group("D3").as_matrix()[:, ::-1, ::-1]
    volume = sum(ndimage.affine_transform(unit, turn, 16 - 16 * turn.sum(1)) for turn in turns)
    picks, out = simulate([volume], n=300, box=32, snr=2), tmp_path / "out"
    save_mrc(tmp_path / "a.mrcs", picks.images, pixel_size=5)
    fields = {"uid": np.arange(300, dtype=np.uint64), "blob/idx": np.arange(300)}
    save_cs(tmp_path / "a.cs", fields | {"blob/path": np.full(300, b"a.mrcs")})
    cli("run", tmp_path / name, "-o", out, "--symmetry", "D3", "--modes", 0)
    found = mrcfile.read(out / "denoised_volume.mrc")[1:, 1:, 1:]
    turned = {"x": found[::-1, ::-1, :], "y": found[::-1, :, ::-1]}
    assert correlation(found, turned.pop(axis)) > 0.99 > 0.9 > correlation(found, *turned.values())
    assert snr_db(projected(out), picks.clean) > 15
