"""The demo: real history from two Python packages, replayed as if live, and a simulated book."""
