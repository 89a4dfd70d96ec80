"""The reference cases that `dosepath validate` runs."""
