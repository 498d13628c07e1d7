"""Optimising a task with someone in the loop."""
