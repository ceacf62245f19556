"""Bounds on x: a way to find the unknowns that are free, and a system on those."""
