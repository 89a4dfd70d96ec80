"""What was observed of each patient. It knows no decision."""
