"""`smhdenoise` without an estimator that no flag turns off.

Usage: python ablated.py graph|Wiener COMMAND ...
"""

import sys
from unittest.mock import patch

import numpy as np

from smhdenoise.cli.main import main
from smhdenoise.estimators.graph.model import GraphModel
from smhdenoise.pipeline.filter.methods import adaptive

predict, borne_out = GraphModel.predict, adaptive.borne_out
PATCHES = {
    "graph": patch.object(GraphModel, "predict", lambda *a: np.zeros_like(predict(*a))),
    # The noisy image's weight is only ever scaled, so one of 0 stays 0.
    "Wiener": patch.object(
        adaptive, "borne_out", lambda fit, held, start, at: borne_out(fit, held, 0 * start, at)
    ),
}

with PATCHES[sys.argv.pop(1)]:
    main()
