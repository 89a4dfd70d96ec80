"""Simulation jobs: their queue, their workers and their results."""
