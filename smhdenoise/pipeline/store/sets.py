"""A whole stage file, and each of its sets of images."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import h5py
import numpy as np

from smhdenoise.arrays import Array, row_blocks
from smhdenoise.basis.spectral import SpectralBasis
from smhdenoise.caching import cached_property
from smhdenoise.estimators.graph.metric import Metric
from smhdenoise.estimators.wiener import SteerablePCA
from smhdenoise.imaging.band import Band
from smhdenoise.imaging.ctf import with_ice
from smhdenoise.imaging.distortion import Distortions
from smhdenoise.imaging.transfer import Transfer
from smhdenoise.particles import Particles
from smhdenoise.pipeline.listing import Listing
from smhdenoise.pipeline.store.fitted import StoredFit
from smhdenoise.pipeline.store.graph import StoredGraph
from smhdenoise.pipeline.store.members import Coefficients, Member, View, copy_datasets
from smhdenoise.pipeline.store.volume import StoredVolume
from smhdenoise.runtime import Runtime
from smhdenoise.runtime.disk import DiskArray
from smhdenoise.validation.score import Reason
from smhdenoise.validation.split import Split

#: The estimates that the first stage may store beside the images' own coefficients.
ESTIMATES = ("landmark",)


class _Expansion(View):
    """Images in the principal components, with whatever estimates of them there are."""

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients.of(self.group["coefficients"])

    @cached_property
    def estimates(self) -> dict[str, Coefficients]:
        return {name: Coefficients.of(self.group[name]) for name in ESTIMATES if name in self.group}

    def create_coefficients(self, n: int, m: Array) -> Coefficients:
        self.coefficients = Coefficients.create(self.group.create_group("coefficients"), n, m)
        return self.coefficients

    def create_estimate(self, name: str, n: int, m: Array) -> Coefficients:
        assert name in ESTIMATES
        return Coefficients.create(self.group.create_group(name), n, m)


class StoredProbe(_Expansion):
    """The images that were expanded again with more noise, for `validation.risk`."""

    rows = Member[Array]()
    strength = Member[float]("@strength")
    shift = Member[Array]()
    _FRAMES = ("noise_before", "noise_after")

    @cached_property
    def noise(self) -> list[Coefficients]:
        """The added noise, at the images' old shifts and at their new ones."""
        return [Coefficients.of(self.group[name]) for name in self._FRAMES]

    def create_noise(self, n: int, m: Array) -> list[Coefficients]:
        return [Coefficients.create(self.group.create_group(name), n, m) for name in self._FRAMES]

    @property
    def raw_noise(self) -> DiskArray:
        """The added noise in the form of the set's `spectra`."""
        return DiskArray(self.group["noise"])

    def create_raw_noise(self, n: int, transfer: Transfer) -> DiskArray:
        return DiskArray.create(self.group, "noise", (n, 2 * len(transfer.band)), np.float16)


class StoredSet(_Expansion):
    """Images that share every estimate: all of them (number 0), or half-set 1 or 2."""

    noise_variance = Member[float]("@noise_variance")
    radius, origin = Member[float]("@radius"), Member[Array]()
    #: These four are None in version 1.
    crowded, filaments = Member[bool | None]("@crowded"), Member[bool | None]("@filaments")
    exposed, reason = Member[float | None]("@exposed"), Member[Array | None]()
    evidence = Member[Array]()
    #: The colour of each image's ice, if the micrographs differ in it.
    ice = Member[Array | None]()
    #: That each image is a particle, if decoys have calibrated that.
    probability = Member[Array | None]()
    #: (n, k) if the specimen varies and has no map.
    coordinates = Member[Array | None]()
    #: A `ctf_check.Fault`, if the images refute their CTFs.
    ctf_fault = Member[str | None]("@ctf_fault")
    #: Of further picks: those on micrographs that the model does not fit, and each one's test.
    foreign, fit_tests = Member[Array](), Member[Array]()
    #: None before version 3.
    fold = Member[Array | None]()
    rows, fault = Member[Array](), Member[Array]()
    shift, odds, presence = Member[Array](), Member[Array](), Member[Array]()
    view, angle = Member[Array](), Member[Array]()
    landmarks = Member[Array | None]("views")

    #: If the set is large, the ascending rows on which volumes are fitted.
    sample = Member[Array | None]()
    #: True if the only graph is of that sample.
    graphs_deferred = Member[bool | None]("graphs@deferred")
    epsilon, angles = Member[float]("graphs@epsilon"), Member[int]("graphs@angles")
    mirrors = Member[bool]("graphs@mirrors")
    likeliest_cutoff = Member[float | None]("graphs@likeliest_cutoff")

    weights = Member[Array]("filter/weights")
    response = Member[Array | None]("filter/response")
    roughness = Member[Array]("filter/roughness")
    eigenvalues_exact = Member[bool]("filter/eigenvalues@exact")

    _LISTING = ("rows", "image", "offset", "level", "scale", "color")
    _PCA = ("mean", "variance", "signal", "significant")
    #: What the filter replaces or uses up.
    _SPENT = ("coefficients", *ESTIMATES, "probe", "graphs", "presence", "spectra", "fine_spectra")

    #: What does not grow with the number of images, but for the volumes.
    _OF_MODEL = ("model", "wide", "widest", "views", "filter", "fitted")

    def __init__(self, group: h5py.Group, number: int, store: "Store") -> None:
        super().__init__(group)
        self.number, self.store = number, store

    def __len__(self) -> int:
        return len(self.group["rows"])

    @property
    def fitted(self) -> StoredFit:
        return StoredFit(self.group)

    def copy_model(self, out: "Store") -> "StoredSet":
        """A set of the same number in another store, with no images yet."""
        new = out.create_set(self.number)
        new.group.attrs.update(self.group.attrs)
        for name in self.group.keys() & set(self._OF_MODEL):
            self.group.copy(name, new.group)
        for volume in self.volumes:
            target = new.create_volume().group
            target.attrs.update(volume.group.attrs)
            for name in sorted(volume.group.keys() - set(volume.OF_IMAGES)):
                volume.group.copy(name, target)
        return new

    def set_phase_flipped(self, flipped: bool) -> None:
        """Of the images, before any transfer is read."""
        for name in self.group.keys() & {"model", "wide", "widest"}:
            self.group[name].attrs["phase_flipped"] = flipped

    @cached_property
    def ctf(self) -> Array | None:
        """The records of the set's own images."""
        if (records := self.store.ctf) is None:
            return None
        return (
            records[self.rows] if (ice := self.ice) is None else with_ice(records[self.rows], ice)
        )

    @cached_property
    def split(self) -> Split:
        """Before version 3 none was stored. One is then drawn, and its held-out images, which took
        part in the landmarks, judge those a little too kindly."""
        if (folds := self.fold) is None:
            probed = self.probe.rows
            return Split.draw(len(self), probed[self.fault[probed] == 0], np.random.default_rng(0))
        return Split(folds)

    @cached_property
    def sampled(self) -> Array:
        """(n,) mask of the `sample`, or of all if there is none."""
        rows = np.arange(len(self))
        return np.isin(rows, rows if (sample := self.sample) is None else sample)

    @property
    def likely_particles(self) -> Array:
        """(n,) mask, by the first stage's verdict."""
        return (self.odds > 0) & (self.presence > 0.5)

    def points(self, rows: Array, metric: Metric, runtime: Runtime) -> Array:
        """These ascending rows, as the graph's distance sees them."""
        points, stored = np.empty((len(rows), len(metric.m)), np.complex64), self.coefficients

        def read(part: slice) -> None:
            points[part] = stored.read(rows[part], metric.columns) * metric.weights

        runtime.each(read, row_blocks(len(rows), len(metric.m)))
        return points

    @property
    def is_further(self) -> bool:
        """Whether its images had no part in its model."""
        return "foreign" in self.group

    @property
    def calibrated(self) -> bool:
        return "probability" in self.group

    def probabilities(self) -> Array:
        """(n,) that each image is a particle. Without calibration they are only 0 or 1."""
        return (self.odds >= 0).astype(np.float32) if (own := self.probability) is None else own

    def reasons(self) -> Array:
        """`reason`, or what can be said without it."""
        if (reason := self.reason) is not None:
            return reason
        low = np.where(self.odds < 0, Reason.UNKNOWN, Reason.NONE)
        return np.where(self.fault > 0, Reason.FAULTY, low)

    @cached_property
    def listing(self) -> Listing:
        if "listing" not in self.group:  # version 1 had a level for each image, and no more
            return Listing.plain(self.rows, self.group["level"][()])
        stored = {name: values[()] for name, values in self.group["listing"].items()}
        return replace(Listing.plain(stored["rows"], stored["level"]), **stored)

    def write_listing(self, listing: Listing) -> None:
        for name in self._LISTING:
            self.group[f"listing/{name}"] = getattr(listing, name)

    @property
    def spectra(self) -> DiskArray | None:
        """The raw images in the band of `wide`, if they were kept for a volume."""
        return DiskArray(self.group["spectra"]) if "spectra" in self.group else None

    @cached_property
    def wide(self) -> Transfer:
        return _read_transfer(self.group["wide"])

    def create_spectra(self, n: int, transfer: Transfer) -> DiskArray:
        _write_transfer(self.group.create_group("wide"), transfer)
        return DiskArray.create(self.group, "spectra", (n, 2 * len(transfer.band)), np.float16)

    @property
    def fine_spectra(self) -> DiskArray | None:
        """The rest of each image, up to the band of `widest`, if that is wider."""
        return DiskArray(self.group["fine_spectra"]) if "fine_spectra" in self.group else None

    @cached_property
    def widest(self) -> Transfer:
        return _read_transfer(self.group["widest"]) if "widest" in self.group else self.wide

    def create_fine_spectra(self, n: int, transfer: Transfer) -> DiskArray:
        _write_transfer(self.group.create_group("widest"), transfer)
        width = 1 + 2 * (len(transfer.band) - len(self.wide.band))
        return DiskArray.create(self.group, "fine_spectra", (n, width), np.int8)

    @property
    def probe(self) -> StoredProbe:
        return StoredProbe(self.group.require_group("probe"))

    @property
    def graphs(self) -> list[StoredGraph]:
        return [StoredGraph(group) for group in self._numbered("graphs").values()]

    def create_graph(self) -> StoredGraph:
        return StoredGraph(self.group.create_group(f"graphs/{len(self.graphs)}"))

    @property
    def volumes(self) -> list[StoredVolume]:
        return [StoredVolume(group) for group in self._numbered("volumes").values()]

    @property
    def maps(self) -> list[StoredVolume]:
        """The volumes that hold some depth."""
        return [volume for volume in self.volumes if not volume.flat]

    def create_volume(self) -> StoredVolume:
        return StoredVolume(self.group.create_group(f"volumes/{len(self.volumes)}"))

    @property
    def eigenvalues(self) -> dict[int, Array]:
        """The lowest few of each m, for the report."""
        return {m: data[()] for m, data in self._numbered("filter/eigenvalues").items()}

    def write_eigenvalues(self, values: dict[int, Array], *, exact: bool) -> None:
        for m, lowest in values.items():
            self.group[f"filter/eigenvalues/{m}"] = lowest
        self.eigenvalues_exact = exact

    @cached_property
    def pca(self) -> SteerablePCA:
        group = self.group["model"]
        transfer = _read_transfer(group)
        basis = SpectralBasis(transfer.band, group["m"][()], group["profiles"][()])
        return SteerablePCA(transfer, basis, *(group[name][()] for name in self._PCA))

    def write_pca(self, pca: SteerablePCA) -> None:
        group = self.group.create_group("model")
        _write_transfer(group, pca.transfer)
        group["m"], group["profiles"] = pca.basis.m, pca.basis.profiles
        for name in self._PCA:
            group[name] = getattr(pca, name)


def _read_transfer(group: h5py.Group) -> Transfer:
    band, field = Band(float(group.attrs["limit"])), float(group.attrs["field"])
    flipped = bool(group.attrs["phase_flipped"])
    return Transfer(band, group["noise"][()], group["common_ctf"][()], field, flipped)


def _write_transfer(group: h5py.Group, transfer: Transfer) -> None:
    group["noise"], group["common_ctf"] = transfer.noise, transfer.common
    group.attrs.update(
        limit=transfer.band.limit, field=transfer.field, phase_flipped=transfer.phase_flipped
    )


class Store(View):
    """The datasets of one stage file. `formats.stagefile` has its root attributes and checksum."""

    n, box = Member[int]("particles@n"), Member[int]("particles@box")
    #: In Å, or 0 if it is not known.
    pixel_size = Member[float]("particles@pixel_size")
    metadata, ctf = Member[Array]("particles/metadata"), Member[Array | None]("particles/ctf")

    #: None before version 4.
    from_cryosparc = Member[bool | None]("particles@from_cryosparc")
    angles = Member[Array | None]("particles/angles")
    #: A cube from 0 to 1 that spans the box, in the frame of those angles.
    focus = Member[Array | None]("particles/focus")

    preview_rows, preview_drawn = Member[Array]("preview/rows"), Member[Array]("preview/drawn")
    preview_images = Member[Array]("preview/images")

    _DISTORTIONS = ("group", "odd", "magnification")

    @property
    def distortions(self) -> Distortions | None:
        group = self.group.get("particles/distortions")
        return None if group is None else Distortions(*(group[k][()] for k in self._DISTORTIONS))

    @distortions.setter
    def distortions(self, found: Distortions | None) -> None:
        for name in self._DISTORTIONS if found else ():
            self.group[f"particles/distortions/{name}"] = getattr(found, name)

    def write_particles(self, particles: Particles) -> None:
        """What is known of the input's rows, but for their poses."""
        self.n, self.box = len(particles.images), particles.images.box
        self.pixel_size, self.ctf = particles.pixel_size or 0.0, particles.ctf
        self.distortions, self.from_cryosparc = particles.distortions, particles.from_cryosparc
        self.metadata = np.frombuffer(particles.metadata, np.uint8)

    @property
    def has_ctf(self) -> bool:
        return "particles/ctf" in self.group

    @cached_property
    def sets(self) -> list[StoredSet]:
        """Not to be asked for before all are created."""
        return [StoredSet(group, number, self) for number, group in self._numbered("sets").items()]

    def create_set(self, number: int) -> StoredSet:
        return StoredSet(self.group.create_group(f"sets/{number}"), number, self)

    def gather(self, values: Callable[[StoredSet], Array]) -> Array:
        """What each set has for its own images, for each row of the input."""
        joined = np.concatenate([values(one)[one.listing.image] for one in self.sets])
        return joined[np.argsort(np.concatenate([one.listing.rows for one in self.sets]))]

    @property
    def originals(self) -> Array:
        """(n,) for each row, the one whose noise it shares and that stands for it; or itself."""
        return self.gather(lambda one: one.rows)

    def copy_model(self, out: "Store") -> None:
        """Copy what it takes to denoise further picks."""
        out.box, out.pixel_size = self.box, self.pixel_size
        for one in self.sets:
            one.copy_model(out)

    def carry_over(
        self, out: "Store", runtime: Runtime, *, filtering: bool = False
    ) -> Iterator[tuple[StoredSet, StoredSet]]:
        """Copy what later stages need to the next file. Yields each set and its copy."""
        for name in ("particles", "preview"):
            self.group.copy(name, out.group)
        for old in self.sets:
            new = out.create_set(old.number)
            new.group.attrs.update(old.group.attrs)
            names = old.group.keys() - set(old._SPENT if filtering else ())
            tables = names & {"coefficients", *ESTIMATES, "spectra", "fine_spectra"}
            for name in sorted(names - tables):
                old.group.copy(name, new.group)
            copy_datasets(old.group, sorted(tables), new.group, runtime)
            yield old, new
