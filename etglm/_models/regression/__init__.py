"""The regression analogue: a local polynomial smooth times a correction."""
