"""The paper's main experiment: 10,000 projections at SNR 1/20, denoised in four ways."""

from contextlib import closing

import numpy as np
from matplotlib.figure import Figure

from experiments import methods, stacks
from experiments.outcome import Finding, Options, Outcome
from experiments.stages import Stages, paper_settings
from smhdenoise.arrays import Array

PAPER_PSNR = {"sPCA": 17.64, "Wiener": 21.17, "paper.yaml": 25.37}
SHOWN = 6


def run(options: Options) -> Outcome:
    stack = stacks.main_stack(options)
    settings = paper_settings(stack.noisy.shape[1], options)
    rows, psnr = {"clean": stack.clean[:SHOWN], "noisy": stack.noisy[:SHOWN]}, {}
    with options.runtime() as runtime, closing(Stages(stack.noisy, settings, runtime)) as paper:
        for name, images in methods.estimates(stack, paper):
            psnr[name] = stack.psnr(images, runtime)
            rows[f"{name}\n{psnr[name]:.2f} dB"] = images[:SHOWN].copy()
    findings = [
        Finding(f"pSNR in dB, {name}", f"{PAPER_PSNR.get(name, 'no figure')}", f"{value:.2f}")
        for name, value in psnr.items()
    ]
    claimed, gain = (of["paper.yaml"] - of["Wiener"] for of in (PAPER_PSNR, psnr))
    findings.append(Finding("paper.yaml over Wiener, dB", f"{claimed:.2f}", f"{gain:.2f}"))
    return Outcome(findings, {"images": sheet(rows)})


def sheet(rows: dict[str, Array]) -> Figure:
    """A row of images for each label. All but the noisy ones have the grey scale of the clean."""
    figure = Figure(figsize=(1.1 * SHOWN + 1.1, 1.1 * len(rows)))
    figure.subplots_adjust(left=0.14, right=0.99, bottom=0.01, top=0.99, hspace=0.04)
    for axes, (label, images) in zip(figure.subplots(len(rows)), rows.items(), strict=True):
        low, high = np.quantile(rows["noisy" if label == "noisy" else "clean"], [0.001, 0.999])
        axes.imshow(np.hstack(list(images)), cmap="gray", vmin=low, vmax=high)
        axes.set_ylabel(label, rotation=0, ha="right", va="center")
        axes.set(xticks=[], yticks=[])
    return figure
