"""Regularisation by total variation, which keeps edges sharp."""
