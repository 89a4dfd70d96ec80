"""A design as a form, and two designs side by side."""
