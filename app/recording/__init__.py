"""Recording patients under a trial's conduct, and showing what was recorded."""
