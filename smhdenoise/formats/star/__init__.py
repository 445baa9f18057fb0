"""STAR files, and RELION's tables in them."""
