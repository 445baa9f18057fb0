"""The steerable graph: affinities, neighbours, the Laplacian and its harmonics."""
