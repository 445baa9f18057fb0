"""The one volume behind all the views, from the images alone.

By the Fourier slice theorem each image's spectrum is a central plane of one 3-D spectrum, so every
image informs every other. `seed` makes a first volume from clean views, `refinement` improves it on
the raw images as `schedule` directs, and `modes` adds what differs between particles. `poses` is
the expectation step of that refinement, and `reconstruction` the maximisation step.

Lengths are shares of the images' box, and frequencies are cycles per box. A density is indexed
(z, y, x) and centred on size // 2. A rotation is RELION's matrix, which takes a map's (x, y, z) to
an image's. A shift says where the volume's centre lies in the image, ordered (y, x).
"""
