"""Landmarks: a few denoised views, against which noisy images are centred and judged."""
