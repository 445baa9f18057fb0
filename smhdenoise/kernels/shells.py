"""Passes over a 3-D spectrum in which each point is treated by its shell.

shells : the number of each point's shell, in the order of the flattened spectrum.
"""

from smhdenoise.kernels.jit import Complex1, Double1, Float1, Out, Short1, kernel


@kernel
def add_by_shell(values: Float1, shells: Short1, out: Out[Double1]) -> None:
    """Add each value to the sum of its shell."""
    for k in range(len(shells)):
        out[shells[k]] += values[k]


@kernel
def divide_damped(
    values: Complex1, weights: Float1, shells: Short1, damping: Float1, out: Out[Complex1]
) -> None:
    """Each value over its weight plus the damping of its shell."""
    for k in range(len(shells)):
        divisor = weights[k] + damping[shells[k]]
        out[k] = complex(values[k].real / divisor, values[k].imag / divisor)
