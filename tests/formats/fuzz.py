"""Damage valid inputs at random. Each must give a result or an `InputError`, and nothing else.

A longer run than the test suite's: `PYTHONPATH=tests python -m formats.fuzz SECONDS [SEED]`.
"""

import gzip
import json
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from itertools import count
from pathlib import Path

import numpy as np
from formats.samples import cs_fields, findings, images, mrc_bytes, project, save, save_cs

from smhdenoise.errors import InputError
from smhdenoise.formats.inputs.describe import describe
from smhdenoise.formats.inputs.particles import open_particles
from smhdenoise.formats.outputs.denoised_star import write_denoised_star
from smhdenoise.formats.outputs.selection import select
from smhdenoise.formats.star.reader import read_star

KINDS = ("star", "denoised", "cs", "mrc", "gzip", "metadata")
PIECES = [
    *b"data_ data_optics loop_ _rlnImageName _rlnOpticsGroup _rlnOriginX _rlnImageSize".split(),
    *b"' \" '' # @ / .. _ ; ( ) [ ] , 0 1 -1 nan inf 1e-320 1e308 99999999999999999999".split(),
    *(b"\n", b"\r", b" ", b"\0", b"\xff", b"\xff\xff\xff\x7f", b"\0\0\x80\x7f", b"x" * 300),
]


def originals(folder):
    """A valid file of each kind, whose stacks lie under `folder`."""
    star = project(folder)
    metadata = open_particles([star]).metadata
    return {
        "star": star.read_bytes(),
        "denoised": _denoised(folder, metadata).read_bytes(),
        "cs": save_cs(folder / "p.cs", cs_fields("Extract/job001/a.mrcs")).read_bytes(),
        "mrc": mrc_bytes(images(), pixel_size=2),
        "gzip": gzip.compress(mrc_bytes(images()), mtime=0),
        "metadata": metadata,
    }


def damaged(content, kind, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(content), 100 if kind == "mrc" else sys.maxsize) + 1)
        piece = rng.choice([*PIECES, *(rng.randbytes(n) for n in (1, 1, 1, 1, 2, 4))])
        separator = rng.choice([b" ", b"\n"])
        parts = content.split(separator)
        i, j = rng.randrange(len(parts)), rng.randrange(len(parts))
        overwritten = content[:at] + piece + content[at + len(piece) :]
        content = rng.choice(
            [
                *[overwritten] * (1 if kind in ("star", "denoised") else 12),
                content[:at],
                content[:at] + piece + content[at:],
                content[:at] + content[at + rng.randrange(1, 9) :],
                separator.join([*parts[:i], *parts[i + 1 :]]),
                separator.join([*parts[:i], piece, *parts[i + 1 :]]),
                separator.join([*parts[:i], parts[j], *parts[i + 1 :]]),
            ]
        )
    return content


def accepts(folder, kind, content):
    """Take the content through everything that reads it. False if it is refused."""
    suffix = {"cs": "cs", "mrc": "mrcs", "gzip": "mrcs.gz"}.get(kind, "star")
    path, kept = save(folder / f"damaged.{suffix}", content), folder / "kept.star"
    try:
        with warnings.catch_warnings(action="error"), tempfile.TemporaryDirectory() as scratch:
            if kind == "metadata":
                _denoised(folder, content)
            elif kind == "denoised":
                select(path, kept, final=kept)
            else:
                json.dumps(describe([path]), allow_nan=False)
                particles = open_particles([path], unpack_dir=Path(scratch))
                n = len(particles.images.read())
                output = _denoised(folder, particles.metadata, n)
    except InputError as error:
        assert "\n" not in str(error)
        return False
    if kind not in ("metadata", "denoised"):
        assert len(read_star(output)["particles"]["rlnImageName"]) == n
    return True


def _denoised(folder, metadata, n=4):
    path, stack = folder / "denoised.star", folder / "denoised.mrcs"
    write_denoised_star(
        path, metadata, stack=stack, findings=findings(np.ones(n)), ctf_removed=False, aligned=True
    )
    return path


def main(seconds, first_seed=0):
    outcomes, slowest, end = Counter(), 0.0, time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as name:
        valid = originals(Path(name))
        for seed in count(first_seed):
            kind, start = KINDS[seed % len(KINDS)], time.monotonic()
            if start > end:
                break
            try:
                content = damaged(valid[kind], kind, random.Random(seed))
                outcomes["read" if accepts(Path(name), kind, content) else "refused"] += 1
            except Exception as error:
                print(f"seed {seed}, {kind}: {error!r}")
                outcomes["failed"] += 1
            slowest = max(slowest, time.monotonic() - start)
    print(dict(outcomes), f"slowest: {slowest:.2f} s")
    return bool(outcomes["failed"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
