"""How near denoised images are to their ground truth."""

from typing import Any

import numpy as np
from scipy import fft

from smhdenoise.arrays import Array, blocks
from smhdenoise.errors import InputError
from smhdenoise.particles import ImageSource
from smhdenoise.runtime import Runtime

PIXELS_PER_BLOCK = 2**19


def score(truth: ImageSource, denoised: ImageSource, runtime: Runtime) -> dict[str, Any]:
    """Compare two stacks as they are: no gain, offset or shift is fitted.

    An image holds a particle if its truth is not blank. Over those images, and inside the
    inscribed disc:

    snr_db : 10 log10(Σ truth² / Σ error²).
    psnr_db : the mean of 10 log10(max truth² / mean error²), taken image by image.
    phantom : the mean energy drawn into the other images, as a share of a particle's. It is
        absent if there are none.
    frc : the Fourier ring `correlation` of the whole images, pooled, at each `frequency` in
        cycles per pixel.

    A figure that is not finite, such as the SNR of a perfect copy, is None.
    """
    if (len(truth), truth.box) != (len(denoised), denoised.box):
        raise InputError(
            f"The truth has {len(truth)} images of {truth.box} px and the denoised stack has "
            f"{len(denoised)} of {denoised.box} px. Give stacks of the same particles."
        )
    box = truth.box
    rows = blocks(len(truth), PIXELS_PER_BLOCK // box**2)

    def pair(block: slice) -> tuple[ImageSource, ImageSource]:
        return truth.take(block), denoised.take(block)

    per_image, spectra = [], np.zeros((3, box, box // 2 + 1))
    for sums, products in runtime.map(_compare, rows, None, "Scoring", load=pair):
        per_image.append(sums)
        spectra += products
    signal, error, peak = np.concatenate(per_image, axis=1)
    if not np.isfinite(error).all():
        raise InputError(
            f"Image {np.argmin(np.isfinite(error)) + 1} holds NaN or Inf in one of the stacks, so "
            "there is no score. Leave that image out of both."
        )
    held = signal > 0
    if not held.any():
        raise InputError("Every image of the truth is blank. Give the truth first.")
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = {
            "snr_db": 10 * np.log10(signal[held].sum() / error[held].sum()),
            "psnr_db": np.mean(10 * np.log10(peak[held] / error[held])),
        }
        if not held.all():
            figures["phantom"] = error[~held].mean() / signal[held].mean()
        correlation = _ring_correlation(spectra)
    frc = {
        "frequency": [round(ring / box, 6) for ring in range(len(correlation))],
        "correlation": [_figure(value) for value in correlation],
    }
    return {**{name: _figure(value) for name, value in figures.items()}, "frc": frc}


def _compare(_: None, pair: tuple[ImageSource, ImageSource]) -> tuple[Array, Array]:
    """(3, n) mean truth², mean error² and max truth²; and the summed cross and power spectra."""
    truth, denoised = pair[0].read(), pair[1].read()
    box = truth.shape[-1]
    y, x = np.ogrid[:box, :box]
    disc = (y - box // 2) ** 2 + (x - box // 2) ** 2 <= (box // 2) ** 2
    inside, estimate = (a.reshape(len(a), -1).compress(disc.ravel(), 1) for a in (truth, denoised))
    with np.errstate(invalid="ignore"):
        error = estimate - inside
        means = [np.einsum("np,np->n", a, a, dtype=float) / disc.sum() for a in (inside, error)]
        sums = np.array([*means, np.abs(inside).max(axis=1).astype(float) ** 2])
        # As pairs of real numbers, so that each product is the real part of p·conj(q).
        a, b = (fft.rfft2(images[sums[0] > 0]).view(np.float32) for images in (truth, denoised))
        products = [
            np.einsum("nyx,nyx->yx", p, q, dtype=float) for p, q in ((a, b), (a, a), (b, b))
        ]
    return sums, np.reshape(products, (3, box, -1, 2)).sum(axis=3)


def _ring_correlation(spectra: Array) -> Array:
    box = spectra.shape[1]
    kx = np.arange(box // 2 + 1)
    ring = np.rint(np.hypot(box * fft.fftfreq(box)[:, None], kx)).astype(int).ravel()
    copies = np.where((kx == 0) | (2 * kx == box), 1, 2)  # the other half plane is not stored
    cross, first, second = (np.bincount(ring, (s * copies).ravel())[: len(kx)] for s in spectra)
    return cross / np.sqrt(first * second)


def _figure(value: float) -> float | None:
    return round(float(value), 3) if np.isfinite(value) else None
