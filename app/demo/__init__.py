"""The synthetic trials of `dosepath serve --demo`."""
