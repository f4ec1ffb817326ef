"""The public verbs and results: thin fronts."""
