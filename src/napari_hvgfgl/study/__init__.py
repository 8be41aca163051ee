"""A comparison of animals, from its sample sheet to its report.

`run` lists the steps. `sheet` reads the sheet, `planning` checks it and its files, a batch fits the
sections, `naming` names the ions, and `findings` gathers `quality`, `comparison` and `classes` into
the `record`. `folder` and `manifest` hold what lasts from one run to the next.
"""
