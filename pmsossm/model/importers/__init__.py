"""Other tools' model files, read as data and written as a model file and a run file."""
