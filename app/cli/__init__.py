"""The `dosepath` command."""
