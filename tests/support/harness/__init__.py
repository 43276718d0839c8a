"""A whole deployment under steady traffic, and the faults that can befall it."""
