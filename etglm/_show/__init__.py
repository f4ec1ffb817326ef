"""Summaries, tables and plots. They format the record of a fit."""
