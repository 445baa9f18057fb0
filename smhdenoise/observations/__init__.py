"""A pick as every estimator sees it: its whitened spectrum, and the gain of its own CTF.

observed  `Observations`, a block of picks in memory
recorded  the same as a stage file keeps them
"""
