"""`auto` on one column: its kind, and a blend of estimators as the carrier."""
