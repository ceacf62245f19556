"""Defaults that can be told from the same value given on the command line."""


class UnstatedFloat(float):
    """That of --rtol, which gives way to total variation's own."""


class UnstatedInt(int):
    """That of --order, which gives way to 1 when `deblur` chooses the multiplier."""
