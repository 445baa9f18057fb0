"""A stack that several machines write at once, each through a page cache of its own."""

import builtins
import ctypes
import errno
import io
import os
import sys
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest

from smhdenoise.formats.mrc.files import StackWriter
from smhdenoise.runtime import Runtime


class Network:
    """A model of the most careless client of a network file system.

    A machine fetches each page that it changes, keeps it, and writes all of it back at the end.
    """

    def __init__(self, page, monkeypatch):
        self.page, self.machine = page, "main"
        self.pages = defaultdict(dict)
        pwrite, open_file, network = os.pwrite, builtins.open, self

        def cached_pwrite(descriptor, data, offset):
            path = os.readlink(f"/proc/self/fd/{descriptor}")  # noqa: PTH115
            if ".mrcs" not in path or self.machine == "main":
                return pwrite(descriptor, data, offset)
            data = bytes(data)
            for start in range(offset - offset % page, offset + len(data), page):
                own = self.pages[self.machine]
                if (path, start) not in own:
                    with open_file(path, "rb") as file:
                        own[path, start] = bytearray(os.pread(file.fileno(), page, start))
                low, high = max(start, offset), min(start + page, offset + len(data))
                own[path, start][low - start : high - start] = data[low - offset : high - offset]
            return len(data)

        class File(io.FileIO):
            def write(self, data):
                done = cached_pwrite(self.fileno(), data, self.tell())
                self.seek(done, os.SEEK_CUR)
                return done

        def cached_open(path, mode="r", *arguments, **options):
            if network.machine != "main" and mode == "r+b":
                return File(path, mode)
            return open_file(path, mode, *arguments, **options)

        monkeypatch.setattr(os, "pwrite", cached_pwrite)
        monkeypatch.setattr(io, "open", cached_open)

    @contextmanager
    def on(self, machine):
        self.machine = machine
        yield
        self.machine = "main"

    def flush(self):
        for own in self.pages.values():
            for (path, start), page in own.items():
                descriptor = os.open(path, os.O_WRONLY)
                os.pwrite(descriptor, page, start)
                os.close(descriptor)


@pytest.mark.skipif(sys.platform != "linux", reason="the model reads /proc")
@pytest.mark.parametrize("page", [4096, 65536])
@pytest.mark.parametrize("flags", [[], ["--float16"]])
def test_workers_with_caches_apart_lose_no_pixel(cli, tmp_path, monkeypatch, page, flags):
    cli("simulate", "-o", tmp_path, "-n", 600, "--box", 34, "--snr", 1)
    cli("run", tmp_path / "particles.star", "-o", tmp_path / "local", "--method=wiener", *flags,
        "--landmarks=0", "--no-volume", "--no-report")  # fmt: skip
    network = Network(page, monkeypatch)

    def on_three_machines(function, items, shared):
        results = []
        for number, item in enumerate(items):
            with network.on(number % 3):
                results.append(function(shared, item))
        network.flush()
        yield from results

    enter = Runtime.__enter__

    def with_cluster(runtime):
        enter(runtime)._cluster = SimpleNamespace(map=on_three_machines)
        return runtime

    monkeypatch.setattr(Runtime, "__enter__", with_cluster)
    cli("reconstruct", tmp_path / "local/filtered.h5", "-o", tmp_path / "a.mrcs", "-j", 1, *flags)
    assert len(network.pages) == 3
    assert (tmp_path / "a.mrcs").read_bytes() == (tmp_path / "local/denoised.mrcs").read_bytes()


def test_a_file_system_that_cannot_reserve_space_is_not_written_twice(tmp_path, monkeypatch):
    def unsupported(*_):
        ctypes.set_errno(errno.EOPNOTSUPP)
        return -1

    monkeypatch.setattr(ctypes, "CDLL", lambda *_, **__: SimpleNamespace(fallocate=unsupported))
    writer = StackWriter.create(tmp_path / "a.mrcs", 500, 64, None)
    assert writer.path.stat().st_size > 8_000_000 and writer.path.stat().st_blocks == 0
    writer.finish([writer.write(0, np.ones((500, 64, 64)))])
    assert mrcfile.read(writer.path).all()
