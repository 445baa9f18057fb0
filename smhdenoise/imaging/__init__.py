"""The physics and geometry of single images: CTF, noise, Fourier crop and shift."""
