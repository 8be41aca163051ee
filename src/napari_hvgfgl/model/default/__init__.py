"""The default method. docs/method.md describes the model, and names the module of each term.

Begin with `section.fit_section`, which fits what the ions have in common, then `ion.fit_ions`,
which fits each ion given that, and `variance.py`, which sums the posterior variance. `fit.py` runs
them and reports progress.

Throughout, `eta` is the log of an expected intensity. A function that may take long is a generator
that pauses now and then, so that a fit can be cancelled: read `yield from f()` as `f()`.
"""
