"""How the particles of one molecule differ: the paper's filter, on the manifold of its variation.

Each image is a slice of Σ_k φ_k·V_k, where the coordinates φ_k are low harmonics of a graph of the
particles with their poses taken out, and each mode V_k is a volume.

search        the whole fit: start at `find_variation`
detection     where the particles vary at all, which starts a few linear modes
copies        the symmetry that the variation may break
harmonics     the graph on those modes' coordinates, and its harmonics
states        the parts into which the graph falls
fitter        rounds of `expectation` and `maximization`, which improve some `volumes`
judging       what the held-out images bear out, and what is dull
"""
