"""Connecting to SQLite or PostgreSQL, and migrating it."""
