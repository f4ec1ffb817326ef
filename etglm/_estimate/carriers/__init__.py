"""The start estimates, and how each responds to the counts."""
