"""Further picks of a specimen, denoised by the model of an earlier run. Start at `stage.apply`.

They end up as a filtered set does, so that `reconstruct` makes their images and their poses.

model       what the filter leaves for them
predicting  how a block of them meets its estimators
misfit      micrographs that the model does not fit
"""
