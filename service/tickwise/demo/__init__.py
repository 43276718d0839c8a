"""The demo: real history from two Python packages, learned at once and then replayed as if live."""
