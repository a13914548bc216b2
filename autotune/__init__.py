"""Partial condensing, tuned: the public API."""
