"""Plain data: the measured section, its ions and geometry, the settings and the result."""
