"""The one answer on a trial's conduct. A slot is shut unless `_slots` finds a decision that opens it."""
