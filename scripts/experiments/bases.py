"""Prolate against Fourier-Bessel functions, with every other setting at its default."""

from experiments import stacks
from experiments.outcome import Finding, Options, Outcome, new_figure
from smhdenoise import denoise
from smhdenoise.particles import ArrayImages
from smhdenoise.scoring import score

TOLERANCE = 0.5


def run(options: Options) -> Outcome:
    stack = stacks.main_stack(options)
    figure = new_figure()
    axes = figure.subplots()
    psnr = {}
    for basis, style in (("fourier-bessel", "-"), ("prolate", "--")):
        images = denoise(
            stack.noisy, basis=basis, volume=False, seed=options.seed, jobs=options.jobs
        )
        with options.runtime() as runtime:
            result = score(ArrayImages(stack.clean), ArrayImages(images), runtime)
        psnr[basis], frc = result["psnr_db"], result["frc"]
        label = f"{basis}, {psnr[basis]:.2f} dB"
        axes.plot(frc["frequency"], frc["correlation"], style, label=label)
    axes.set(xlabel="cycles per pixel", ylabel="ring correlation with the clean images")
    axes.legend()
    findings = [Finding(f"pSNR in dB, {k}", "no figure", f"{v:.2f}") for k, v in psnr.items()]
    gap = psnr["prolate"] - psnr["fourier-bessel"]
    findings.append(
        Finding("prolate over Fourier-Bessel, dB", "no figure", f"{gap:.2f}", abs(gap) <= TOLERANCE)
    )
    return Outcome(findings, {"bases": figure})
