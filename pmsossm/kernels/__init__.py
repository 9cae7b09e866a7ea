"""From a symbolic model to cached vector code."""
