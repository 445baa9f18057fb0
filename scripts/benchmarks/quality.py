"""The default beside the Wiener filter and ASPIRE, from an easy stack to a realistic one."""

from benchmarks import cases
from benchmarks.bench import Bench
from benchmarks.table import Row, Table, figures

CASES = {"small": cases.SMALL, "paper": cases.PAPER, "ctf": cases.CTF, "field": cases.FIELD}
METHODS = {"default": [], "graph": ["--no-volume"], "Wiener": ["--no-volume", "--method=wiener"]}
QUICK_CASES = {"field": cases.TINY_FIELD}


def run(bench: Bench) -> Table:
    chosen = QUICK_CASES if bench.quick else CASES
    rows: list[Row] = []
    for name, case in chosen.items():
        results = {key: bench.run(case, *flags) for key, flags in METHODS.items()}
        if bench.aspire:
            results["ASPIRE"] = bench.run_aspire(case)
        peer = results.get("ASPIRE")
        rows += [
            {
                "case": name,
                "method": method,
                **figures(result),
                "estimated_snr_db": result.estimated_snr_db,
                "psnr_db": result.psnr_db,
                "phantom": result.phantom,
                "time_over_aspire": result.seconds / peer.seconds if peer else None,
            }
            for method, result in results.items()
        ]
    note = " ".join(f"`{name}`: {case}." for name, case in chosen.items())
    return Table(
        "Quality", f"{note} The graph is `--no-volume`, and Wiener is `--method wiener`.", rows
    )
