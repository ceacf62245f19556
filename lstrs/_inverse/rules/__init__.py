"""The choice of the multiplier from the data: criteria, their search, and warnings."""
