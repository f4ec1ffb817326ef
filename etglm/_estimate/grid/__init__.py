"""The cells, the counts in them, and the kernel smoother that acts on those counts."""
