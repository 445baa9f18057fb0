"""The volume estimator on a stage file. Start at `step.add_volumes`.

inputs      what a volume is fitted on
comparison  its estimates beside those of the filter so far, and their trial on held-out images
applying    a fitted volume poses, weighs and judges each pick
blending    the blend as a stage file keeps it
findings    what the user is told
"""
