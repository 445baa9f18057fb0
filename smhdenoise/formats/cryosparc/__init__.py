"""cryoSPARC's `.cs` files."""
