"""Splits, metrics, statistics and search."""
