"""Stability, peaks and margins of a loop, from frequency responses alone."""
