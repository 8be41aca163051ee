"""A comparison of animals: the sheet, the design, the checks of quality, the test, the figures."""
