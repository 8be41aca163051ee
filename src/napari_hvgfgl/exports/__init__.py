"""The report, and files for other software."""
