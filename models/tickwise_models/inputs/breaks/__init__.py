"""Nights, lunches, weekends and holidays: when they come, and how far a price moves over them."""
