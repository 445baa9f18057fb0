"""Steerable bases, in which turning an image multiplies its coefficients by phases."""
