"""Redis: checkpoints, and everything that is published for readers."""
