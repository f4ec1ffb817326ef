"""The formula language: from text to a design matrix on the cells."""
