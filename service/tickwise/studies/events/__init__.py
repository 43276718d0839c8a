"""The multi-scale event study of a history, beside an index of uncertainty."""
