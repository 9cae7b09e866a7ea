"""The stages of fit, simulate, predict and check, put in order."""
