"""The result file and checkpoints."""
