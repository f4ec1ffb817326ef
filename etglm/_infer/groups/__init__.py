"""Tests between groups, from how each cell's count is split among them."""
