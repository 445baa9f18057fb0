"""Loops that Numba compiles on first use. It is slow to load, so import these only where needed.

jit       the options that all of them share
lanes     vectors of float32 that stay in registers
products  `graph.edges.multiply`
scanning  `graph.scan.Scanner.peaks`
"""
