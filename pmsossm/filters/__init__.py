"""Likelihoods: each filter takes a problem and a batch of parameter vectors."""
