"""From files and stimuli to arrays with units."""
