"""Files in, and results in and out."""
