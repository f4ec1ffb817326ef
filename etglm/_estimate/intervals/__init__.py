"""From rows that lie in intervals to counts on a grid, by the likelihood of the intervals."""
