"""What is said of a trial as a whole: its reports, and what needs attention."""
