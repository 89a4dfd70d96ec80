"""The routes for the browser."""
