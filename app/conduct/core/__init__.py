"""From a trial's record to the decision in force, its holds and its slots, with no database and no clock."""
