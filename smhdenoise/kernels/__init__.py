"""The inner loops, as Numba functions on shaped arrays. Each has a plain twin in the tests.

jit         the decorator of a kernel, and the types of its arguments: start here
lanes       vectors of 16 numbers, for the loops that the compiler does not vectorise by itself
intrinsics  the same vectors in compiled code

expanding   between spectra and steerable coefficients
scanning    images against all templates
marginals   sums over all angles of images against all templates
pairing     chosen pairs of images at all angles
sparse      the matrices of a graph
slicing     central slices of a 3-D spectrum, and back-projection
shells      means and filters of a 3-D spectrum, shell by shell
columns     the linear model of an image near a 3-D pose
posing      Gauss-Newton steps on 3-D poses
optics      the CTFs of images
pixels      sums over the pixels of images
spectra     between a band of frequencies and other forms
sums        inner products by rings
"""
