"""The steerable graph: affinities, neighbours, the Laplacian and its harmonics.

Equation numbers are those of the paper. A point is a row of d steerable coefficients, K is the
number of angles, and angles are in radians. Squared distances and ε are in the square of the
coefficients' unit.
"""
