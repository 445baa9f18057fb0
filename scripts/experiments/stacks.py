"""The paper's simulated images, and the pSNR of an estimate of them."""

from dataclasses import dataclass

from experiments.outcome import Options
from smhdenoise.arrays import Array
from smhdenoise.particles import ArrayImages
from smhdenoise.runtime import Runtime
from smhdenoise.scoring import score
from smhdenoise.simulation.stack import simulate

#: The paper's main experiment.
N, BOX, SNR = 10_000, 128, 1 / 20
#: In Å: the width of the box, which a map fills, and the underfocus of all images.
FIELD, DEFOCUS = 325.0, 15_000.0
QUICK_N, QUICK_BOX = 150, 20


@dataclass(frozen=True)
class Stack:
    """(n, box, box) images with and without noise. Both have the CTF, and nothing records it."""

    noisy: Array
    clean: Array

    def psnr(self, estimate: Array, runtime: Runtime) -> float:
        """In dB, as `smhdenoise score` gives it, for estimates of the first so many images."""
        truth = ArrayImages(self.clean[: len(estimate)])
        return float(score(truth, ArrayImages(estimate), runtime)["psnr_db"])


def make(options: Options, n: int, box: int, snr: float) -> Stack:
    """`snr` is that of the paper's box. A smaller box gets the SNR that binning would give it."""
    made = simulate(
        options.maps,
        n=n,
        box=box,
        snr=snr * (BOX / box) ** 2,
        pixel_size=FIELD / box,
        ctf=True,
        defocus=DEFOCUS,
        defocus_spread=0,
        astigmatism=0,
        seed=options.seed,
    )
    return Stack(made.images, made.clean)


def main_stack(options: Options) -> Stack:
    """The stack of the paper's main experiment, or a tiny one for the quick mode."""
    return make(options, *((QUICK_N, QUICK_BOX) if options.quick else (N, BOX)), SNR)
