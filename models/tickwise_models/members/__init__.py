"""The models of the blend, one a file or folder."""
