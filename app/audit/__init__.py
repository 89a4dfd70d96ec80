"""Verifying the record, redacting it and putting its log into words."""
