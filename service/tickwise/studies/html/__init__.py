"""Offline HTML reports. The modules here are the frame; each report has a package of its own."""
