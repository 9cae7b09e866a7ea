"""From a run file to checked, typed settings."""
