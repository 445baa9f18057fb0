"""What a benchmark returns, and its form in Markdown."""

from dataclasses import dataclass

from benchmarks.bench import Result

Row = dict[str, str | int | float | None]

GB = 1e9
#: Each column's heading and number format.
COLUMNS = {
    "case": ("Case", ""),
    "method": ("Method", ""),
    "stage": ("Stage", ""),
    "threads": ("Threads", ""),
    "n": ("Images", ","),
    "box": ("Box (px)", ""),
    "snr_db": ("SNR (dB)", ".2f"),
    "estimated_snr_db": ("Estimated SNR (dB)", ".2f"),
    "without_volume_db": ("Without the volume", ".2f"),
    "without_graph_db": ("Without the graph", ".2f"),
    "without_landmarks_db": ("Without landmarks", ".2f"),
    "without_wiener_db": ("Without Wiener", ".2f"),
    "wiener_alone_db": ("Wiener alone", ".2f"),
    "psnr_db": ("pSNR (dB)", ".2f"),
    "phantom": ("Phantom", ".3f"),
    "gain_db": ("SNR over the first row (dB)", "+.2f"),
    "seconds": ("Time (s)", ",.1f"),
    "time_ratio": ("Time over the first row", ".2f"),
    "time_over_aspire": ("Time over ASPIRE's", ".2f"),
    "extra_seconds": ("Time more than the second run (s)", ",.1f"),
    "compiled": ("Functions compiled", ""),
    "share": ("Share of the run", ".1%"),
    "unmapped": ("Outside mapped functions", ".1%"),
    "locked": ("Inside them, under the lock", ".1%"),
    "serial": ("Serial", ".1%"),
    "minutes": ("Time (min)", ",.0f"),
    "memory_gb": ("Peak memory (GB)", ",.2f"),
    "disk_gb": ("Output (GB)", ",.2f"),
    "fitted_on": ("Slope from", ""),
}


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    rows: list[Row]

    def markdown(self) -> str:
        """A column in which no row has a value is left out."""
        names = [name for name in COLUMNS if any(row.get(name) is not None for row in self.rows)]
        lines = [[COLUMNS[name][0] for name in names], ["---"] * len(names)]
        lines += [[_cell(row, name) for name in names] for row in self.rows]
        body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return f"## {self.title}\n\n{self.note}\n\n{body}"


def figures(result: Result) -> Row:
    return {
        "snr_db": result.snr_db,
        "seconds": result.seconds,
        "memory_gb": result.peak_bytes / GB,
        "disk_gb": result.disk_bytes / GB,
    }


def compared(result: Result, first: Result) -> Row:
    """The figures of a result, and how they stand to those of the table's first row."""
    gain = None if result.snr_db is None or first.snr_db is None else result.snr_db - first.snr_db
    return {**figures(result), "gain_db": gain, "time_ratio": result.seconds / first.seconds}


def _cell(row: Row, name: str) -> str:
    return "" if row.get(name) is None else format(row[name], COLUMNS[name][1])
