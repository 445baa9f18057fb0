"""The volume estimator on a stage file. Start at `step.add_volumes`.

inputs      what a volume is fitted on
census      how many molecules there are, by a `contest` for the picks and from `strangers` to it
shapes      the coordinates of a set that has no map
comparison  its estimates beside those of the filter so far, and their trial on held-out images
applying    a fitted volume poses and examines each pick
ruling      from that to its verdicts, and to its weight in the blend
blending    the blend as a stage file keeps it
findings    what the user is told
"""
