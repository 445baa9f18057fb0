"""ASPIRE's covariance Wiener filter on a simulated stack: `peer_driver.py SOURCE OUTPUT.mrcs`.

It runs in ASPIRE's own interpreter. SOURCE is a stack in white noise, or a STAR file with CTFs.
"""

import sys
from pathlib import Path

import mrcfile
import numpy as np
from aspire.denoising import DenoisedSource, DenoiserCov2D
from aspire.noise import AnisotropicNoiseEstimator
from aspire.source import ArrayImageSource, ImageSource, RelionSource
from aspire.storage import StarFile
from scipy import signal

#: Larger images are binned to this box, and the result is interpolated back.
BOX = 64
#: ASPIRE's cost grows with the number of distinct CTFs.
DEFOCUS_GROUPS = 30
BATCH = 512


def in_defocus_groups(path: Path) -> ImageSource:
    """The particles, each with the mean defocus of its group and no astigmatism."""
    star = StarFile(str(path))
    particles = star["particles"]
    defocus = np.array([particles["_rlnDefocusU"], particles["_rlnDefocusV"]], float).mean(axis=0)
    for group in np.array_split(np.argsort(defocus), min(DEFOCUS_GROUPS, len(defocus))):
        defocus[group] = defocus[group].mean()
    particles["_rlnDefocusU"] = particles["_rlnDefocusV"] = defocus.tolist()
    particles["_rlnDefocusAngle"] = [0.0] * len(defocus)
    grouped = Path("grouped.star").resolve()
    star.write(str(grouped))
    return RelionSource(str(grouped), data_folder=str(path.parent))


def main(path: Path, output: Path) -> None:
    with_ctf = path.suffix == ".star"
    if with_ctf:
        source = in_defocus_groups(path)
    else:
        stack = mrcfile.mmap(path)
        source = ArrayImageSource(np.asarray(stack.data), pixel_size=float(stack.voxel_size.x))
    box, ctfs = source.L, source.unique_filters
    if box > BOX:
        source = source.downsample(BOX)
        # Downsampling scales both the pixel size and the CTFs, which would count the binning twice.
        source.unique_filters = ctfs
    source = source.cache()
    if with_ctf:
        source = source.whiten(AnisotropicNoiseEstimator(source)).cache()
    denoised = DenoisedSource(source, DenoiserCov2D(source))
    # ASPIRE's CTF has the opposite sign to RELION's.
    sign = -1 if with_ctf else 1
    output.parent.mkdir(exist_ok=True)
    with mrcfile.new_mmap(output, (source.n, box, box), mrc_mode=2) as stack:
        stack.set_image_stack()
        for start in range(0, source.n, BATCH):
            images = sign * denoised.images[start : min(start + BATCH, source.n)].asnumpy()
            if box > BOX:
                images = signal.resample(signal.resample(images, box, axis=1), box, axis=2)
            stack.data[start : start + BATCH] = images


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
