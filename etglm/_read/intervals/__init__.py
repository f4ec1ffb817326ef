"""Rows that are known only to lie in an interval, from whatever form they come in."""
