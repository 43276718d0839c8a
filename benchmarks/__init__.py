"""Measurements of Tickwise, each beside a peer in the same run."""
