"""The formats of masks and regions. `io/region_files.py` chooses between them."""
