"""Where each image lies on a set of templates. Landmarks and volumes both align through here.

An image is amplitude × template, perhaps mirrored, then turned and shifted, seen through its gains,
plus noise of variance 1. The templates are landmarks, or the views of a volume.

prior      how shifts and amplitudes vary, and how that is learnt from the images
search     from all templates, angles and shifts to a few candidates for each image
posterior  from the candidates' likelihoods to their weights
matching   the scan of all templates at all angles, on which every search rests
pairs      chosen pairs at all angles

Shifts are (y, x) in shares of the box, and say where the particle lies. Angles are in radians.
Energies and correlations are in noise variances. Logarithms of likelihoods and odds are in nats.
"""
