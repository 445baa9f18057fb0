"""The charts of the shifts, and of the noise and signal spectra."""

import math

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.basis.spca import degrees_of_freedom
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.report.charts import Axis, Chart, histogram
from smhdenoise.report.results import Results
from smhdenoise.report.units import round_below

#: The map of the shifts has this many cells a side, in this many shades.
CELLS, SHADES = 31, 6
#: The charts of the shifts reach at least this share of the particles.
COVERED = 0.995
#: The spectra are drawn down to this many decades under the weakest noise.
DEPTH = 3


def shifts(results: Results) -> list[Chart]:
    """No charts if no particle was moved."""
    ruler = results.ruler
    pixels, by_volume = _places(results)
    if not pixels.any():
        return []
    y, x = pixels.T * ruler.per_pixel
    distance = np.sqrt(x**2 + y**2)
    median, far = np.quantile(distance[:: len(x) // 50_000 + 1], [0.5, COVERED]).tolist()
    reach = max(1.05 * far, ruler.per_pixel)
    mean = ", ".join(f"{k} = {round(float(v.mean()), 1) + 0.0:g}" for k, v in (("x", x), ("y", y)))
    where = Chart(
        "Where the particles lie",
        f"From the centre of the box, as the images are shown. Stronger colour means more "
        f"particles. The mean is {mean.replace('-', '−')} {ruler.unit}."
        + " A particle that a volume explains lies where that volume's centre does."
        * by_volume,
        Axis.linear(f"x ({ruler.unit})", -reach, reach),
        Axis.linear(f"y ({ruler.unit})", reach, -reach),
        square=True,
    )
    _shade(where, x, y, reach)
    counts, edges = np.histogram(distance, 40, (0, reach))
    caption = f"Half of the particles lie within {ruler.length(median / ruler.per_pixel)}."
    if beyond := len(distance) - counts.sum():
        caption += f" Beyond the chart: {beyond:,}."
    axis = Axis.linear(f"Distance ({ruler.unit})", 0, reach)
    return [where, histogram("Distance from the centre", caption, axis, edges, counts)]


def _places(results: Results) -> tuple[Array, bool]:
    """(particles, 2) in pixels from the centre, as (y, x); and whether a volume placed any."""
    pixels = results.box * results.store.gather(lambda one: one.shift)
    settings, placed = results.settings["spca"], np.zeros(results.n, bool)
    if results.structure and 0 not in (settings["landmarks"], settings["max_shift"]):
        placed = results.structure.classes > 0
        pixels[placed] = -results.structure.origins[placed]
    return pixels.compress(results.odds >= 0, axis=0), bool(placed.any())


def _shade(chart: Chart, x: Array, y: Array, reach: float) -> None:
    edges = np.linspace(-reach, reach, CELLS + 1)
    inside = np.maximum(np.abs(x), np.abs(y)) < reach
    i, j = (np.minimum((v[inside] / reach + 1) * CELLS / 2, CELLS - 1).astype(int) for v in (x, y))
    counts = np.bincount(i * CELLS + j, minlength=CELLS**2).reshape(CELLS, CELLS)
    shades = np.ceil(SHADES * counts / counts.max())
    for shade in range(1, SHADES + 1):
        i, j = np.nonzero(shades == shade)
        chart.boxes([edges[i], edges[j], edges[i + 1], edges[j + 1]], f"first shade{shade}")


def ring_powers(pca: SteerablePCA) -> tuple[Array, Array]:
    """The power of the noise and of the recorded signal at 0, 1, 2, ... cycles per box.

    White noise of variance σ² has the power σ².
    """
    basis, band, noise = pca.basis, pca.basis.band, pca.transfer.noise
    variances = (pca.signal * degrees_of_freedom(basis.m))[pca.significant]
    by_radius = variances.astype(np.float32) @ basis.profiles[pca.significant] ** 2
    ratio = by_radius[np.unique(band.radius, return_inverse=True)[1]]
    ratio = ratio + np.abs(pca.mean / band.fold) ** 2
    ring = np.rint(band.radius).astype(int)
    sizes = np.bincount(ring)
    return np.bincount(ring, noise) / sizes, np.bincount(ring, ratio * noise) / sizes


def spectra(results: Results) -> list[Chart]:
    """The powers, and their ratio if there is any signal."""
    # Frequency 0 holds the background level, which is set aside.
    rings = [np.array(ring_powers(one.stored.pca))[:, 1:] for one in results.sets]
    logarithms = [np.log10(np.maximum(one, 1e-300)) for one in rings]
    noise, signal = np.hstack(logarithms)
    bottom = math.floor(max(min(signal.min(), noise.min() - 0.1), noise.min() - DEPTH))
    x = frequency_axis(results, max(one.shape[1] for one in rings))
    powers = Chart(
        "Noise and signal",
        "The power in one raw image, averaged over directions"
        + ", with the CTF in the signal" * results.has_ctf
        + ". The curves end at the band limit.",
        x,
        Axis.decades("Power", bottom, math.ceil(max(noise.max(), signal.max()) + 0.1)),
    )
    best = (signal - noise).max()
    ratios = Chart(
        "Signal-to-noise ratio",
        "Of one raw image. Below 1, what the denoised image shows rests more on the other "
        "particles than on its own pixels.",
        x,
        Axis.decades("Signal / noise", -DEPTH, max(math.ceil(best), 0)),
    )
    for one, (noise, signal), dash in zip(results.sets, logarithms, ("", "dashed"), strict=False):
        k = 1 + np.arange(len(noise))
        powers.line(k, noise, f"second {dash}", one.heading("Noise"))
        if best > -DEPTH:
            powers.line(k, np.maximum(signal, bottom - 1), f"first {dash}", one.heading("Signal"))
            ratios.line(k, np.maximum(signal - noise, -DEPTH - 1), f"first {dash}", one.title)
    return [powers, ratios] if ratios.traces else [powers]


def frequency_axis(results: Results, highest: int) -> Axis:
    """An axis that is linear in cycles per box, and labelled with their periods."""
    side, ticks = results.box * results.ruler.per_pixel, {}
    for share in (0.14, 0.32, 0.55, 0.75, 1):
        period = side / (share * highest)
        step = round_below(period / 5)
        period = step * math.ceil(period / step)
        ticks[side / period] = f"{period:g}"
    return Axis(f"Resolution ({results.ruler.unit})", 0, highest, ticks)
