"""The one judge of every claim: how much each estimate is worth, and which picks are particles.

split         the images that are held out of every fit, and the folds of the others
significance  when a gain on them is believed
risk          the error of any blend of estimates, without the truth
blend         the weights of the least risk, as far as the held-out images bear them out
suitability   which picks a further estimate suits, where it does not suit all
clues         what an estimate explains of a pick, and what it leaves
decoys        made-up picks of each kind
calibration   from their clues to the probability of each kind
verdict       from those clues to the odds that the pick is a particle
score         the score and the reason that users see

Nothing here knows how an estimate was made.
"""
