"""The one volume behind all the views, from the images alone.

By the Fourier slice theorem each image's spectrum is a central plane of one 3-D spectrum, so every
image informs every other.

fit             the whole fit: start at `fit_volume`
model           the finished `VolumeModel`, which poses and predicts any picks
starts          two independent starts, from a `seed` of clean views or from the input's poses
convergence     when a refinement is finished, and which of two is better
confirmation    whether two volumes agree
flatness, signs, turning, rods   the dull explanations of a volume, a CTF, a state and a sheet
refinement      rounds of expectation-maximisation on the raw images
poses           the expectation step
reconstruction  the maximisation step
variation       what differs between particles, and the `manifold` on which their coordinates lie
symmetrizing    a point group, given or found
detail          the last insertion, in the whole band that the images bear out
judging         the clues that a volume gives for the junk verdict
density, grid   a volume, and its slices
frames          symmetry, and moving one volume onto another

Lengths are shares of the images' box, and frequencies are cycles per box. A density is indexed
(z, y, x) and centred on size // 2. A rotation is RELION's matrix, which takes a map's (x, y, z) to
an image's. A shift says where the volume's centre lies in the image, ordered (y, x).
"""
