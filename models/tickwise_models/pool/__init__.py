"""Many series in one compiled call: learning their steps, and packing what they forecast."""
