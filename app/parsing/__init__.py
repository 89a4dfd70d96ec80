"""The one reader each of numbers, dates and toxicities, whether typed into a form or found in a file."""
