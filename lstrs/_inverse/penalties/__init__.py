"""Penalties: differences, and the ways to bring a problem to standard form."""
