"""The simulated stacks that are measured."""

from dataclasses import dataclass, replace

COMMON_CTF = ("--ctf", "--defocus=15000", "--defocus-spread=0", "--astigmatism=0")
OWN_CTFS = ("--ctf", "--colored")
#: The `--memory` under which large boxes are measured.
BUDGET = "1G"


@dataclass(frozen=True)
class Case:
    """`flags` go to `simulate`. A common CTF is kept from the denoiser, and stays in the truth."""

    n: int
    box: int
    snr: float
    flags: tuple[str, ...] = COMMON_CTF

    @property
    def told_ctf(self) -> bool:
        return self.flags != COMMON_CTF

    @property
    def source(self) -> str:
        return "particles.star" if self.told_ctf else "particles.mrcs"

    @property
    def truth(self) -> str:
        return "projections.mrcs" if self.told_ctf else "clean.mrcs"

    def __str__(self) -> str:
        return f"{self.n:,} × {self.box} px, SNR 1/{1 / self.snr:g}"


SMALL = Case(2000, 64, 1 / 5)
PAPER = Case(10_000, 128, 1 / 20)
CTF = replace(PAPER, flags=OWN_CTFS)
FIELD = replace(PAPER, flags=(*OWN_CTFS, "--shift=0.025", "--contrast=0.25", "--empty=0.1"))

#: The quick mode's stacks. The larger has enough images for the fast search to be used.
TINY = Case(420, 16, 1)
TINIER = replace(TINY, n=140)
TINY_FIELD = replace(TINIER, flags=FIELD.flags)
