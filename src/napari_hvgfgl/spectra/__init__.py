"""From spectra to peaks. Nothing here opens a file."""
