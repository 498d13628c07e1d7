"""Fitting a decoder to training windows."""
