"""Likelihood maximisation after the smoother, and intervals."""
