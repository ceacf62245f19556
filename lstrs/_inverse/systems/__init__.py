"""The ways to handle K(μ) = AᵀA + μLᵀL. `system.py` and `path.py` say what each must offer."""
