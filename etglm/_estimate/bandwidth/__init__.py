"""Bandwidth rules that need only the sample."""
