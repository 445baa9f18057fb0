"""Denoise cryo-EM particle stacks with the steerable graph Laplacian."""
