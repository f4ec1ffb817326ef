"""`fit` and `auto` for rows that are known only to lie in intervals."""
