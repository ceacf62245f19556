"""Test problems and analysis tools for regularisation."""
