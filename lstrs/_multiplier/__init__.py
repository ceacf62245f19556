"""What fixes the multiplier, the small problems that it is sought on, and the search."""
