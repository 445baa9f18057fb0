"""A volume's frame: rigid motions, registration onto another, and symmetry."""
