"""A slide with many samples: its pieces are found, labelled, and written as a sample sheet."""
