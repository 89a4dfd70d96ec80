"""Pulling a trial's patients from REDCap."""
