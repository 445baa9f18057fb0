"""Further picks of a specimen, denoised by the model of an earlier run. Start at `stage.apply`.

They end up as a filtered set does, so that `reconstruct` makes their images and their poses.

admission   whether they can meet the model, and which of them are treated together
predicting  how a block of them meets its estimators
verdicts    what the volumes make of them
misfit      micrographs that the model does not fit
"""
