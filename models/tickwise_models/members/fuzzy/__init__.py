"""Evolving fuzzy rules, and the clustering that gives them their antecedents."""
