"""Prediction, spike measures, plots and the report."""
