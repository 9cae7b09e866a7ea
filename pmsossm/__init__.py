"""Hidden states and Hodgkin-Huxley parameters from noisy voltage recordings."""
