"""Steerable bases, in which turning an image multiplies its coefficients by phases.

Their functions are the paper's ψ = R(r)·exp(imθ), eq. (3), and turn as in eq. (5). Images are real,
so only m ≥ 0 is kept: the coefficients of −m are the conjugates, eq. (65).
"""
