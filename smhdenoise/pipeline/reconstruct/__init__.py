"""Stage 4, from coefficients to images. Start at `stage.Reconstruction`."""
