"""A forecast and all that explains it, as plain data. Nothing here imports numba."""
