"""Make a RELION project of a million particles, for timing the readers.

`PYTHONPATH=tests python -m formats.million FOLDER`. The stacks are sparse files of zeros.
"""

import struct
import sys
from pathlib import Path

import numpy as np
from formats.samples import OPTICS, mrc_bytes, save, star_text

STACKS, PER_STACK, BOX = 5000, 200, 32
#: Columns that differ from row to row, with their largest value.
VARYING = {
    "rlnCoordinateX": 4000, "rlnCoordinateY": 4000, "rlnAutopickFigureOfMerit": 1,
    "rlnDefocusU": 30000, "rlnDefocusV": 30000, "rlnDefocusAngle": 180,
    "rlnAngleRot": 360, "rlnAngleTilt": 180, "rlnAnglePsi": 360,
    "rlnOriginXAngst": 10, "rlnOriginYAngst": 10, "rlnNormCorrection": 1,
    "rlnLogLikeliContribution": 9000, "rlnMaxValueProbDistribution": 1,
}  # fmt: skip
CONSTANT = {
    "rlnOpticsGroup": 1, "rlnClassNumber": 1, "rlnGroupNumber": 1, "rlnNrOfSignificantSamples": 9,
    "rlnCtfMaxResolution": 4.344056, "rlnCtfFigureOfMerit": 0.145521,
    "rlnCtfBfactor": 0, "rlnCtfScalefactor": 1, "rlnPhaseShift": 0,
}  # fmt: skip


def main(folder):
    labels = [*VARYING, *CONSTANT, "rlnRandomSubset", "rlnImageName", "rlnMicrographName"]
    head = star_text(optics=OPTICS | {"rlnImageSize": [BOX]}, particles=dict.fromkeys(labels, ()))
    numbers = "%12.6f " * len(VARYING) + "".join(f"{value:12} " for value in CONSTANT.values())
    header = bytearray(mrc_bytes(np.zeros((1, BOX, BOX)))[:1024])
    struct.pack_into("<i", header, 8, PER_STACK)
    rng = np.random.default_rng(0)
    with save(folder / "particles.star", head).open("a") as star:
        for i in range(STACKS):
            name = f"Movies/FoilHole_{353510 + i}_Data_342200_1_20250401_174947_EER"
            with save(folder / f"Extract/job012/{name}.mrcs", header).open("r+b") as stack:
                stack.truncate(1024 + PER_STACK * BOX**2 * 4)
            rows = rng.random((PER_STACK, len(VARYING))) * list(VARYING.values())
            star.writelines(
                f"{numbers % tuple(row)}{k % 2 + 1:12} {k:06d}@Extract/job012/{name}.mrcs "
                f"MotionCorr/job003/{name}.mrc\n"
                for k, row in enumerate(rows.tolist(), 1)
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
