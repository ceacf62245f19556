"""Noise that is not white. Each model tells the outer loop which weighted problems to solve."""
