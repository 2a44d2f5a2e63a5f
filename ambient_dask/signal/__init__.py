"""Mathematics that several methods share: NumPy in, NumPy out."""
