"""Fuzzy decision trees (Silva 2021)."""
