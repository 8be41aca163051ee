"""When the ELBO has levelled off, and how far away that seems.

The last quarter of the steps is compared with the quarter before. Windows of a fixed length would
take the long, slow climb from the paper's start for a plateau.
"""

from __future__ import annotations

import math

import numpy as np

FEWEST_STEPS = 200  # Adam's first steps shake any start, however good
CHECK_EVERY = 20
# Of the ELBO, which is counted from the multinomial's maximum. With the pictures at rest it still
# creeps by about 1%, as Adam's jitter dies down.
TOLERANCE = 0.02
SMALLEST_SIZE = 1.0  # of the ELBO, for each rate: it may pass through 0


class Plateau:
    """Follows a fit's noisy ELBO."""

    def __init__(self, rates: int, most_steps: int) -> None:
        self._smallest, self._most_steps = SMALLEST_SIZE * rates, most_steps
        self._elbos: list[float] = []
        self._expected_steps = float(most_steps)
        self.reached = False
        self.fraction = 0.0  # a guess at the share of the steps that is done; it never falls

    @property
    def steps(self) -> int:
        return len(self._elbos)

    def add(self, elbo: float) -> None:
        self._elbos.append(elbo)
        if self.steps % CHECK_EVERY == 0 and self.steps >= FEWEST_STEPS / 2:
            change = self._change() / TOLERANCE
            self.reached = change < 1 and self.steps >= FEWEST_STEPS
            # The change falls about as one over the number of steps.
            self._expected_steps = max(FEWEST_STEPS, self.steps * change)
        end = min(max(self._expected_steps, self.steps + CHECK_EVERY), self._most_steps)
        self.fraction = 1.0 if self.reached else max(self.fraction, self.steps / end)

    def _change(self) -> float:
        """The largest relative change between the two windows that their noise could hide."""
        window = self.steps // 4
        earlier, later = both = np.reshape(self._elbos[-2 * window :], (2, window))
        error = math.sqrt(np.mean(np.diff(both) ** 2) / window)
        size = max(abs(later.mean()), self._smallest)
        return float((abs(later.mean() - earlier.mean()) + 2 * error) / size)
