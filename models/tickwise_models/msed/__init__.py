"""Multi-scale event detection (Salles 2023)."""
