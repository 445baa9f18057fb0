"""Stage 3, from noisy coefficients to clean ones: Algorithm 2. Start at `stage.py`."""
