"""One data set, saved in the forms that people use, gives one result through a whole run."""

import bz2
import gzip

import mrcfile
import numpy as np
import pytest


@pytest.fixture(scope="module")
def counts(tiny_star):
    """Whole numbers, which every MRC mode holds exactly."""
    return np.rint(12 * mrcfile.read(tiny_star.parent / "particles.mrcs")).clip(-63, 63) + 64


@pytest.fixture(scope="module")
def result_of(cli, tiny_flags, tmp_path_factory):
    def run(*inputs):
        out = tmp_path_factory.mktemp("out")
        cli("run", *inputs, "-o", out, *tiny_flags)
        return mrcfile.read(out / "denoised.mrcs")

    return run


@pytest.fixture(scope="module")
def expected(result_of, counts, tmp_path_factory):
    result = result_of(save(tmp_path_factory.mktemp("plain") / "a.mrcs", counts))
    assert 1 < result.std() < 0.8 * counts.std()
    return result


def save(path, images, dtype="<f4"):
    path.parent.mkdir(exist_ok=True)
    mrcfile.write(path, images.astype(dtype))
    return path


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<u2", "<f2", ">f4", ">i2"])
def test_modes_and_byte_orders(result_of, counts, expected, tmp_path, dtype):
    np.testing.assert_array_equal(result_of(save(tmp_path / "a.mrc", counts, dtype)), expected)


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2)])
def test_compressed(result_of, counts, expected, tmp_path, suffix, module):
    packed = tmp_path / f"a.mrcs{suffix}"
    packed.write_bytes(module.compress(save(tmp_path / "plain.mrcs", counts).read_bytes()))
    np.testing.assert_array_equal(result_of(packed), expected)


def test_an_extended_and_sloppy_header(result_of, counts, expected, tmp_path):
    path = save(tmp_path / "a.mrcs", counts)
    data = bytearray(path.read_bytes())
    data[92:96], data[208:216] = (80).to_bytes(4, "little"), bytes(8)
    path.write_bytes(data[:1024] + bytes(80) + data[1024:])
    np.testing.assert_array_equal(result_of(path), expected)


def test_several_stacks_of_one_name_and_a_single_image(result_of, counts, expected, tmp_path):
    parts = {"x": counts[:120], "y": counts[120], "z": counts[121:]}
    paths = [save(tmp_path / folder / "a.mrcs", images) for folder, images in parts.items()]
    np.testing.assert_array_equal(result_of(*paths), expected)


def test_a_star_file_from_windows_on_a_shuffled_stack(result_of, counts, expected, tmp_path):
    order = np.random.default_rng(0).permutation(len(counts))
    save(tmp_path / "mes données" / "a.mrcs", counts[order])
    rows = [f'"{place + 1}@mes données/a.mrcs"\t1' for place in np.argsort(order)]
    lines = ["# picked", "data_particles", "loop_", "_rlnImageName #1", "_rlnOpticsGroup #2", *rows]
    lines += ["", "data_optics", "loop_", "_rlnOpticsGroup", "_rlnImagePixelSize", "1\t2.5", ""]
    (tmp_path / "a.star").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    np.testing.assert_array_equal(result_of(tmp_path / "a.star"), expected)
