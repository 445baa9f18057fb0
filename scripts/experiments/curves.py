"""pSNR against the number of images and against the SNR, for four methods and two baselines."""

from collections.abc import Sequence
from contextlib import closing

from matplotlib.axes import Axes

from experiments import baselines, methods, stacks
from experiments.outcome import Finding, Options, Outcome, new_figure
from experiments.stages import Stages, paper_settings

#: Half the paper's box, which still holds all of its band.
BOX = 64
SIZES, SNR_OF_SIZES = [500, 1500, 4000, 10_000], 1 / 10
DECIBELS, N_OF_DECIBELS = [0, -5, -10, -15, -20], 4000
TUNED_ON_TRUTH = ("steerable graph", "vector diffusion", "standard graph")

Point = dict[str, float]


def against_n(options: Options) -> Outcome:
    sizes = [100, 2 * stacks.QUICK_N] if options.quick else SIZES
    points = [measure(options, n, SNR_OF_SIZES) for n in sizes]
    findings = listed(points, f"N = {', '.join(map(str, sizes))}")
    gain = {name: points[-1][name] - points[0][name] for name in points[0]}
    claims = {
        "sPCA": ("negative", gain["sPCA"] < 0),
        "Wiener": ("mild", None),
        "paper.yaml": ("above Wiener's", gain["paper.yaml"] > gain["Wiener"]),
    }
    for name, (claim, holds) in claims.items():
        quantity = f"dB gained from N = {sizes[0]} to {sizes[-1]}, {name}"
        findings.append(Finding(quantity, claim, f"{gain[name]:.2f}", holds))
    figure = new_figure()
    axes = figure.subplots()
    axes.set(xscale="log", xlabel="N")
    draw(axes, sizes, points)
    return Outcome(findings, {"psnr-against-n": figure})


def against_snr(options: Options) -> Outcome:
    decibels, n = ([-10, -20], stacks.QUICK_N) if options.quick else (DECIBELS, N_OF_DECIBELS)
    points = [measure(options, n, 10 ** (level / 10)) for level in decibels]
    findings = listed(points, f"SNR = {', '.join(map(str, decibels))} dB")
    for level, claim, sign in ((-10, "positive", 1), (-20, "negative", -1)):
        point = points[decibels.index(level)]
        gain = point["paper.yaml"] - point["Wiener"]
        quantity = f"paper.yaml over Wiener at {level} dB"
        findings.append(Finding(quantity, claim, f"{gain:.2f}", sign * gain > 0))
    figure = new_figure()
    axes = figure.subplots()
    axes.set(xlabel=f"SNR at {stacks.BOX} px (dB), N = {n:,}")
    draw(axes, decibels, points)
    return Outcome(findings, {"psnr-against-snr": figure})


def measure(options: Options, n: int, snr: float) -> Point:
    """The pSNR of every method on one stack."""
    box = stacks.QUICK_BOX if options.quick else BOX
    stack, settings = stacks.make(options, n, box, snr), paper_settings(box, options)
    with options.runtime() as runtime, closing(Stages(stack.noisy, settings, runtime)) as paper:
        point = {name: stack.psnr(x, runtime) for name, x in methods.estimates(stack, paper)}
        return point | baselines.best_psnrs(stack, paper)


def listed(points: list[Point], where: str) -> list[Finding]:
    return [
        Finding(f"pSNR at {where}, {name}", "", ", ".join(f"{p[name]:.2f}" for p in points))
        for name in points[0]
    ]


def draw(axes: Axes, positions: Sequence[int], points: list[Point]) -> None:
    for name in points[0]:
        axes.plot(
            positions,
            [point[name] for point in points],
            ".--" if name in TUNED_ON_TRUTH else ".-",
            label=name,
        )
    axes.set(ylabel="pSNR (dB)")
    axes.set_xticks(positions, map(str, positions))
    axes.set_xticks([], minor=True)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
