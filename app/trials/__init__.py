"""A trial's record, its design versions, its settings and its team."""
