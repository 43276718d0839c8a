"""`tune`: a walk-forward search of one stream's settings, judged on a stretch that it never saw."""
