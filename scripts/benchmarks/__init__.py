"""Measurements of whole processes. Each benchmark is a function that `main.BENCHMARKS` lists.

Nothing here may import NumPy or hold images: on Linux the peak memory of a child starts at the
size of its parent.
"""
