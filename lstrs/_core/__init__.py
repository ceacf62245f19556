"""Operators, argument checks, vector kernels, and the result type."""
