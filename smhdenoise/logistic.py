"""Between log-odds and probabilities. To load SciPy for these would take a tenth of a short run."""

from typing import Any

import numpy as np


def expit(odds: Any) -> Any:
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-odds))


def logit(probability: Any) -> Any:
    return np.log(probability / (1 - probability))
