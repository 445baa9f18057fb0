"""Time, memory and quality as the stack grows: in number, in box, and to a million images."""

from dataclasses import dataclass, replace

from benchmarks import cases
from benchmarks.bench import Bench, Result
from benchmarks.cases import Case
from benchmarks.table import Row, Table, compared


@dataclass(frozen=True)
class Series:
    """One kind of stack at several sizes, with the memory budget if one is set."""

    title: str
    case: Case
    sizes: tuple[int, ...]
    budget: str | None = None
    volume: bool = False

    @property
    def conditions(self) -> str:
        kind = "Realistic" if self.case.told_ctf else "Centred"
        return f"{kind}, {'with' if self.volume else 'without'} the volume"

    def measure(self, bench: Bench) -> dict[Case, Result]:
        stacks = [replace(self.case, n=n) for n in self.sizes]
        if bench.quick:
            stacks = [cases.TINIER, cases.TINY]
        flags = [f"--memory={self.budget}"] if self.budget else []
        flags += ["--no-volume"] * (not self.volume)
        return {case: bench.run(case, *flags) for case in stacks}

    def run(self, bench: Bench) -> Table:
        results = self.measure(bench)
        case, first = next(iter(results.items()))
        rows: list[Row] = [
            {"n": each.n, "box": each.box, **compared(result, first)}
            for each, result in results.items()
        ]
        settings = f"`--memory {self.budget}`" if self.budget else "default settings"
        return Table(self.title, f"{self.conditions}. SNR 1/{1 / case.snr:g}, {settings}.", rows)


SCALING = Series("Scaling", replace(cases.PAPER, box=64), (10_000, 30_000, 100_000))
LARGE = Series(
    "Realistic and large", replace(cases.FIELD, box=64), (10_000, 100_000, 300_000), volume=True
)
MEMORY = Series(
    "Bounded memory", replace(cases.FIELD, box=256), (5000, 20_000), cases.BUDGET, volume=True
)
MILLION = Series("A million images", replace(cases.SMALL, box=32), (100_000, 1_000_000))
