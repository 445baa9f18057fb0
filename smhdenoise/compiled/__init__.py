"""Loops that Numba compiles once. Each has a plain twin in the tests.

jit           how a loop becomes a kernel, and how it is called: start here
kinds         the annotations of its arguments
lanes         vectors that stay in registers
lowering      the only module that loads Numba
machine_code  the cache, and the loader
ahead         compiling all kernels at once

expanding     between spectra and steerable coefficients
scanning      points against all templates
pairing       chosen pairs of points at all angles
products      the sparse matrices of a graph
sampling      interpolation in a 3-D spectrum, for `slicing` and `posing`
pixels        sums over the pixels of images
spectra       between a band and other forms
files         scattered rows of a file
"""
