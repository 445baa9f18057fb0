"""A project whose particle file changes as it does during a session, and what must come of it."""

import json

import mrcfile
import numpy as np
import starfile
from formats.samples import save_mrc, star_text

from smhdenoise.simulation import phantom, simulate

COLUMNS = ("rlnImageName", "rlnMicrographName", "rlnRandomSubset", "rlnDefocusU")
OPTICS = {
    "rlnVoltage": [300],
    "rlnSphericalAberration": [2.7],
    "rlnAmplitudeContrast": [0.1],
    "rlnImagePixelSize": [10],
}


def further_picks(n, seed):
    """Of the specimen of `volume_run`, and centred, as its origins leave its own picks."""
    conditions = {"box": 32, "snr": 1, "ctf": True, "second_state": 0.3}
    return simulate([phantom(32, seed=0)], n=n, seed=seed, **conditions)


class Session:
    """`further_picks` with a stack for each micrograph.

    rows : those of the STAR file, each as [micrograph, index in its stack, defocus].
    """

    def __init__(self, folder, n=300, seed=1):
        self.folder, self.star, self.rows, self.stacks = folder, folder / "particles.star", [], {}
        picks = further_picks(n, seed)
        assert picks.pixel_size == OPTICS["rlnImagePixelSize"][0]
        self._unused = zip(picks.images, picks.ctf["defocus_u"], strict=True)

    def extract(self, micrograph, count):
        """Add so many images to a micrograph's stack, and return their rows."""
        images, defoci = zip(*(next(self._unused) for _ in range(count)), strict=True)
        old = self.stacks.get(micrograph, np.empty((0, 32, 32), np.float32))
        self.store(micrograph, np.concatenate([old, images]))
        return [[micrograph, len(old) + k, round(value)] for k, value in enumerate(defoci)]

    def store(self, micrograph, images):
        self.stacks[micrograph] = images
        save_mrc(self.folder / f"{micrograph}.mrcs", images)

    def write(self, cut=0):
        """cut : the characters that the file still lacks."""
        rows = [(f"{k + 1}@{name}.mrcs", f"{name}.mrc", 1 + k % 2, u) for name, k, u in self.rows]
        columns = dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))
        text = star_text(optics=OPTICS, particles=columns).rstrip() + "\n"
        self.star.write_text(text[: len(text) - cut])
        return self.star

    def contents(self):
        """For each micrograph, all that its results may depend on."""
        found = {}
        for name, index, defocus in self.rows:
            found.setdefault(name, []).append((self.stacks[name][index].tobytes(), defocus))
        return found


def applied_summary(directory):
    return json.loads((directory / "summary.json").read_text())["stages"]["apply"]


def assert_same_results(directory, fresh):
    """But for rounding, which depends on the images that are treated in one block."""
    assert {path.name for path in directory.iterdir()} == {path.name for path in fresh.iterdir()}
    with mrcfile.open(directory / "denoised.mrcs") as ours:
        np.testing.assert_allclose(ours.data, mrcfile.read(fresh / "denoised.mrcs"), atol=0.02)
    assert mrcfile.validate(directory / "denoised.mrcs")
    for path in fresh.glob("*.star"):
        ours, theirs = (starfile.read(folder / path.name) for folder in (directory, fresh))
        assert ours["optics"].equals(theirs["optics"])
        assert list(ours["particles"]) == list(theirs["particles"])
        for label, wanted in theirs["particles"].items():
            found = ours["particles"][label]
            if wanted.dtype.kind == "f":
                tolerance = 0.5 if label.startswith(("rlnAngle", "rlnOrigin")) else 0.02
                np.testing.assert_allclose(found, wanted, atol=tolerance, err_msg=label)
            else:
                named = (str(value).replace(directory.name, fresh.name) for value in found)
                assert list(named) == list(map(str, wanted)), label
    ours, theirs = map(applied_summary, (directory, fresh))
    for key in theirs.keys() - {"new", "seconds", "peak_memory_bytes", "estimated"}:
        same = abs(ours[key] - theirs[key]) < 0.05 if key == "particle_count" else False
        assert same or ours[key] == theirs[key], key
