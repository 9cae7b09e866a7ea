"""Writing a fitted model in the languages of other simulators, one module to a simulator."""
