"""One likelihood for the picks, with every pose summed out, and the search for its molecule.

A pick is either noise alone, or amplitude × CTF × a shifted slice of the volume, plus noise. No
pick is ever given a pose. An image that is inserted at its few best poses brings along the noise
that made them best, and in faint images that noise outweighs the signal. It cancels when each image
is spread over all poses by their probability.

parameters    the model, and the picks that it is fitted to: start here
sampling      the views and shifts over which a sum runs
expectation   the E-step: each pick's posterior over the poses
maximization  the M-step: how a batch of picks would change the model
refinement    the loop of those two steps, from a blob or from a map
comparison    which of two models explains held-out picks better
template      whether the picks hold only the template that picked them
selection     the starts and the symmetries, and the check on two half-sets
"""
