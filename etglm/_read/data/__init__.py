"""From the user's table to a small weighted sample that stands for it."""
