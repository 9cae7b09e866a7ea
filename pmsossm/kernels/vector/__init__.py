"""The numba code. Only a rank that compiles imports it; the others load the object code."""
