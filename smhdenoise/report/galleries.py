"""The report's pictures: raw beside denoised particles, and the landmark views."""

from dataclasses import dataclass

import numpy as np

from smhdenoise.arrays import Array
from smhdenoise.formats.outputs.denoised_star import particle_names
from smhdenoise.imaging import background
from smhdenoise.pipeline.reconstruct.stage import Reconstruction
from smhdenoise.pipeline.reconstruct.views import averages_of, ranked_views
from smhdenoise.report.png import data_urls
from smhdenoise.report.results import ImageSet, Results
from smhdenoise.report.units import percent, shortened
from smhdenoise.settings import Settings
from smhdenoise.validation.score import reason_names, scores

#: The pairs at the top of the page, and the most views that are shown of a set.
FEATURED, MOST_VIEWS = 12, 60
#: With more picks the images go unnamed: unpacking the table would take longer than all else.
MOST_NAMED = 100_000
#: Black and white in a raw image, in deviations from its mean.
RAW_RANGE = 3.0
#: The share of the denoised pixels that are drawn as pure black, and as pure white.
SATURATED = 0.0005


@dataclass(frozen=True)
class Pair:
    """One particle. `row` counts from 1, and `raw` and `denoised` are data URLs."""

    row: int
    name: str
    score: float
    reason: str
    featured: bool
    raw: str
    denoised: str


@dataclass(frozen=True)
class View:
    """`bar` is the share in per cent of the commonest view's."""

    number: int
    image: str
    count: int
    share: str
    bar: int


@dataclass(frozen=True)
class ViewGallery:
    """The commonest views of one set, and how many others it has."""

    title: str
    shown: list[View]
    others: int
    others_share: str


def pairs(results: Results) -> list[Pair]:
    """The particles of the file's preview, by row. Without scores only the featured are needed."""
    store = results.store
    rows, raw, drawn = store.preview_rows, store.preview_images, store.preview_drawn
    random = rows[drawn]
    featured = np.isin(rows, random[np.arange(FEATURED) * len(random) // FEATURED])
    if not results.judged:
        rows, raw, drawn, featured = (values[featured] for values in (rows, raw, drawn, featured))
    denoised = Reconstruction(results.source, Settings()).images(rows, raw.shape[1])
    raw -= raw.mean(axis=(1, 2), keepdims=True)
    deviations = raw.std(axis=(1, 2), keepdims=True)
    raw /= np.where(deviations > 0, deviations, 1)
    # Stretched to full contrast, what is left of pure noise would look like particles.
    least = 0.0 if results.has_particles else RAW_RANGE * float(np.median(deviations))
    columns = zip(
        (rows + 1).tolist(),
        _names(results, rows),
        scores(results.odds[rows]).tolist(),
        reason_names(results.reasons[rows]).tolist(),
        featured.tolist(),
        data_urls(raw, -RAW_RANGE, RAW_RANGE),
        _on_one_scale(denoised, drawn, least),
        strict=True,
    )
    return [Pair(*values) for values in columns]


def _names(results: Results, rows: Array) -> list[str]:
    if results.n > MOST_NAMED:
        return [""] * len(rows)
    metadata = results.store.metadata.tobytes()
    return [shortened(name) for name in particle_names(metadata, rows)]


def views(results: Results) -> list[ViewGallery]:
    galleries, first = [], 1
    for one in results.sets:
        if len(counts := ranked_views(one.stored)[1]):
            galleries.append(_views(one, counts, first, results))
            first += len(counts)
    return galleries


def _views(one: ImageSet, counts: Array, first: int, results: Results) -> ViewGallery:
    """counts : of each view, the commonest first. first : its number."""
    averages = averages_of(one.stored, results.store.preview_images.shape[1], MOST_VIEWS)
    total, most = max(counts.sum(), 1), max(counts.max(), 1)
    shown = [
        View(
            first + k,
            image,
            int(counts[k]),
            percent(counts[k] / total),
            round(100 * counts[k] / most),
        )
        for k, image in enumerate(_on_one_scale(averages, slice(None)))
    ]
    rest = counts[len(shown) :]
    return ViewGallery(one.title, shown, len(rest), percent(rest.sum() / total))


def _on_one_scale(images: Array, typical: Array | slice, least: float = 0.0) -> list[str]:
    """With the greys set by the `typical` images, and at least `least` about the background."""
    levels = images.reshape(len(images), -1) @ background.corner_weights(images.shape[1])
    images = images - levels[:, None, None]
    black, white = np.quantile(images[typical, ::2, ::2], [SATURATED, 1 - SATURATED])
    return data_urls(images, min(float(black), -least), max(float(white), least))
