"""Stage 2, from coefficients to a graph: Algorithm 1. Start at `stage.harmonics`."""
