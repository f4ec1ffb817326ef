"""From a formula and any table to a small weighted sample."""
