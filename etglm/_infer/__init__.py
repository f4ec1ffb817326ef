"""Inference that allows for a carrier built from the same counts."""
