"""The steps of a comparison, on arrays: levels, normalisation, the linear model and its tests."""
