"""Recommendations, decisions, holds and slots: a pure core, and the services that record them."""
