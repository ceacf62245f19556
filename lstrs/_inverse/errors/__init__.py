"""How well x is known: standard errors, and intervals that are guaranteed."""
