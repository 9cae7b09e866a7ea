"""NEURON's mechanism files."""
