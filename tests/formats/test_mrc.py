import bz2
import gzip
import io
import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import mrcfile
import numpy as np
import pytest
from formats.samples import MODES, images, mrc_bytes, save, save_mrc

from smhdenoise.errors import InputError
from smhdenoise.formats.mrc.files import StackWriter, open_stack, read_map
from smhdenoise.particles import ArrayImages


def patched(content, offset, *values):
    content = bytearray(content)
    struct.pack_into(f"<{len(values)}i", content, offset, *values)
    return bytes(content)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", MODES)
def test_every_mode_and_byte_order(tmp_path, kind, order, stamped):
    data = images(3, 9) - (0 if kind == "u2" else 50)
    form = {"dtype": order + kind, "stamped": stamped, "extended": b"x" * 81, "pixel_size": 1.35}
    stack = open_stack(save_mrc(tmp_path / "a.mrcs", data, **form))
    assert (len(stack), stack.box, stack.pixel_size) == (3, 9, 1.35)
    assert stack.read().dtype == np.float32
    np.testing.assert_array_equal(stack.read(), data)


def test_bytes_that_imod_marks_as_unsigned(tmp_path):
    data = images() + 150
    content = patched(mrc_bytes(data.astype(np.uint8).view(np.int8), "<i1"), 152, 1146047817, 0)
    np.testing.assert_array_equal(open_stack(save(tmp_path / "a.mrcs", content)).read(), data)


def byte_stack(path, mean, deviation, kind, header):
    noise = np.random.default_rng(0).normal(mean, deviation, (5, 16, 16))
    data = noise.round().clip(np.iinfo(kind).min, np.iinfo(kind).max).astype(kind)
    content = bytearray(mrc_bytes(data.view(np.int8), "<i1"))
    struct.pack_into("<2f", content, 76, *(header or (data.min(), data.max())))
    return save(path, gzip.compress(content) if path.suffix == ".gz" else bytes(content)), data


@pytest.mark.parametrize("header", [None, (0, 0), (0, -1), (-4.5, 4.5), (np.nan, np.nan)])
@pytest.mark.parametrize(
    ("kind", "mean", "deviation"),
    [
        *[("u1", mean, 20) for mean in (70, 128, 200)],
        *[("i1", mean, 20) for mean in (-60, 0, 50)],
        ("u1", 128, 55),
        ("u1", 160, 5),
        ("i1", 0, 55),
        ("i1", -30, 5),
    ],
)
def test_the_sign_of_bytes_is_told_by_the_header_or_the_pixels(
    tmp_path, kind, mean, deviation, header
):
    for name in ("a.mrcs", "a.mrcs.gz"):
        path, data = byte_stack(tmp_path / name, mean, deviation, kind, header)
        np.testing.assert_array_equal(open_stack(path, unpack_dir=tmp_path).read(), data)


@pytest.mark.parametrize("kind", ["u1", "i1"])
def test_the_headers_range_decides_where_the_pixels_would_mislead(tmp_path, kind):
    path, data = byte_stack(tmp_path / "a.mrcs", 0, 1e5, kind, None)  # black and white
    np.testing.assert_array_equal(open_stack(path).read(), data)


def test_one_image_file_from_mrcfile(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", images()[0])
    stack = open_stack(tmp_path / "a.mrc")
    assert stack.pixel_size is None
    np.testing.assert_array_equal(stack.read(), images()[:1])


def test_bad_pixels_pass_through(tmp_path):
    data = images()
    data[1, 2, 3], data[2] = np.nan, np.inf
    read = open_stack(save_mrc(tmp_path / "a.mrcs", data, dtype="<f2")).read()
    np.testing.assert_array_equal(read, data)


@pytest.mark.parametrize("rows", [slice(2, 9, 3), slice(0, 0), np.array([7, 1, 2, 3, 3, 0, -1])])
def test_rows_come_in_the_order_asked(tmp_path, rows):
    data = images(10)
    for source in (open_stack(save_mrc(tmp_path / "a.mrcs", data)), ArrayImages(data)):
        block = pickle.loads(pickle.dumps(source.take(rows)))
        np.testing.assert_array_equal(block.read(), data[rows])


def test_images_beyond_4_gib(tmp_path):
    data, n = images(1, 512), 4200
    with (tmp_path / "a.mrcs").open("wb") as stream:  # sparse: only two images take disk space
        stream.write(patched(mrc_bytes(data * 0), 8, n))
        stream.seek(1024 + (n - 1) * data.nbytes)
        stream.write(data.tobytes())
    last = open_stack(tmp_path / "a.mrcs").take(slice(n - 1, n))
    np.testing.assert_array_equal(last.read(), data)
    assert len(pickle.dumps(last)) < 2000


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_compressed_stacks_are_unpacked_once(tmp_path, compress):
    path = save(tmp_path / "a.mrcs", compress(mrc_bytes(images())))
    stacks = [open_stack(path), open_stack(path, unpack_dir=tmp_path / "scratch")]
    path.unlink()
    for stack in stacks:
        np.testing.assert_array_equal(stack.take(slice(2, 4)).read(), images()[2:])
    assert len(list((tmp_path / "scratch").iterdir())) == 1


GOOD = mrc_bytes(images())
REFUSED = {
    "empty": b"",
    "is truncated.*2,048 bytes.*2,047": GOOD[:-1],
    "is truncated.*2,048 bytes.*2,040": gzip.compress(GOOD[:-8]),
    "damaged or truncated compressed": gzip.compress(GOOD)[:-40],
    "is truncated: 2,000,000,000 images": patched(GOOD, 8, 2_000_000_000),
    "limit of 50,000,000": gzip.compress(patched(GOOD, 8, 2_000_000_000)),
    "not an MRC file": b"Some notes. " * 200,
    "header is damaged": patched(GOOD, 92, -4),
    "no images": patched(GOOD, 8, 0),
    "mode 4 .complex": patched(GOOD, 12, 4),
    "not square": mrc_bytes(np.zeros((2, 8, 12))),
    "micrograph": gzip.compress(patched(GOOD, 0, 4096, 4096, 1)),
    "3-D map.*extension .mrcs": mrc_bytes(images(8, 8), space_group=1),
    "stack of 3-D volumes": mrc_bytes(images(16, 8), space_group=401),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"bad.mrc .*{message}"):
        open_stack(save(tmp_path / "bad.mrc", REFUSED[message]))


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_stack(tmp_path / "a.mrcs")
    with pytest.raises(InputError, match="is a folder"):
        open_stack(tmp_path)


def test_a_cube_is_a_stack_if_its_name_or_header_says_so(tmp_path):
    assert len(open_stack(save_mrc(tmp_path / "a.mrcs", images(8, 8), space_group=1))) == 8
    assert len(open_stack(save_mrc(tmp_path / "a.mrc", images(8, 8)))) == 8


def test_a_stack_that_shrinks_after_opening(tmp_path):
    stack = open_stack(save(tmp_path / "a.mrcs", GOOD))
    save(tmp_path / "a.mrcs", GOOD[:-9])
    with pytest.raises(InputError, match="truncated"):
        stack.read()


def test_maps_come_in_zyx_order(tmp_path):
    volume = images(6, 6)
    stored = mrc_bytes(volume.transpose(2, 0, 1), pixel_size=1.5, space_group=1)  # x, z, y
    read, voxel = read_map(save(tmp_path / "m.map.gz", gzip.compress(patched(stored, 64, 2, 3, 1))))
    np.testing.assert_array_equal(read, volume)
    assert voxel == 1.5
    with pytest.raises(InputError, match="to a cube"):
        read_map(save(tmp_path / "m.mrc", GOOD))


@pytest.mark.parametrize(("n", "float16"), [(20, False), (20, True), (1, False)])
def test_blocks_written_at_once_make_a_valid_stack(tmp_path, n, float16):
    data = images(n, 9) + np.arange(n, dtype=np.float32)[:, None, None]
    path = tmp_path / "a.mrcs"
    writer = pickle.loads(pickle.dumps(StackWriter.create(path, n, 9, 1.35, float16)))
    with ThreadPoolExecutor(3) as pool:
        writer.finish(pool.map(lambda i: writer.write(i, data[i : i + 3]), range(0, n, 3)[::-1]))
    report = io.StringIO()
    assert mrcfile.validate(path, report), report.getvalue()
    with mrcfile.open(path) as mrc:
        np.testing.assert_array_equal(mrc.data.reshape(data.shape), data)
        assert (mrc.header.mode, mrc.header.ispg, mrc.header.mz) == (12 if float16 else 2, 0, 1)
        assert mrc.voxel_size.x == pytest.approx(1.35)
        expected = (data.mean(), -1 if float16 else data.std())
        assert (mrc.header.dmean, mrc.header.rms) == pytest.approx(expected, 1e-5)


def test_writer_refuses_overflow_and_gaps(tmp_path):
    writer = StackWriter.create(tmp_path / "a.mrcs", 8, 8, None, float16=True)
    with pytest.raises(InputError, match="float16"):
        writer.write(0, images() * 1e4)
    with pytest.raises(ValueError, match="do not fit"):
        writer.write(5, images())
    with pytest.raises(ValueError, match="4 of 8"):
        writer.finish([writer.write(0, images())])


def test_statistics_are_marked_unknown_with_nan(tmp_path):
    writer = StackWriter.create(tmp_path / "a.mrcs", 4, 8, None)
    writer.finish([writer.write(0, images() * np.nan)])
    with mrcfile.open(tmp_path / "a.mrcs") as mrc:
        assert mrc.header.rms < 0 and mrc.header.dmax < mrc.header.dmin


@pytest.mark.parametrize("finite", [True, False])
@pytest.mark.parametrize("compiled", [True, False])
def test_every_float16_is_read_as_numpy_reads_it(tmp_path, finite, compiled):
    values = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(4, 128, 128)
    values = np.where(np.isfinite(values) | (not finite), values, np.float16(0))
    read = open_stack(save_mrc(tmp_path / "a.mrcs", values, dtype="<f2")).read(compiled)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(read, values.astype(np.float32))
