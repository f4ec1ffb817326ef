"""Choices that need trial fits: bandwidth, penalty, terms, and the whole estimator."""
