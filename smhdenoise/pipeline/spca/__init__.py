"""Stage 1, from images to steerable coefficients. Start at `stage.spca`."""
