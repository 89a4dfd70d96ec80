"""Datasets, archives of a trial, and backups of the installation."""
