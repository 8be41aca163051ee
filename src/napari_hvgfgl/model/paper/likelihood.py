"""The multinomial likelihood with its censored total (the paper's equation 2)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from napari_hvgfgl.estimates import Flags, Floats
from napari_hvgfgl.model.paper.censoring import FEW_NODES, log_psi, nodes_needed

LARGEST_MISFIT = 30.0  # on the log scale: keeps a wild draw's gradient finite


@dataclass(frozen=True, eq=False)
class Counts:
    """The data as the paper reads them."""

    values: Floats  # (molecule, pixel), as measured
    observed: Flags  # (molecule, pixel)
    limits: Floats  # (molecule,): a censored count is under this whole number
    totals: NDArray[np.float64]  # (pixel,): N, the sum of the observed values
    undetected: Floats  # (molecule,): half the limit, a first guess at a censored value
    filled_totals: NDArray[np.float64]  # (pixel,): with those guesses added

    @classmethod
    def of(cls, values: Floats, known_limits: NDArray[np.floating]) -> Counts:
        """A limit that is not known, NaN, is taken to be the smallest value reported."""
        smallest = values.min(1, initial=np.inf, where=values > 0)
        limits = np.where(np.isnan(known_limits), smallest, known_limits).astype(np.float32)
        observed = values >= limits[:, None]
        totals = values.sum(0, np.float64, where=observed)
        guessed = np.einsum("m,mp->p", limits.astype(np.float64) / 2, ~observed)
        halves = limits / np.float32(2)
        return cls(values, observed, np.ceil(limits), totals, halves, totals + guessed)

    def log_gain(self, log_rates: Iterable[Floats]) -> NDArray[np.float64]:
        """(pixel,): what takes the observed molecules' rates to their total.

        A pixel where nothing was observed has its first guesses in place of a total.
        """
        empty = self.totals == 0
        rates = np.zeros(len(empty))
        for mu, observed in zip(log_rates, self.observed, strict=True):
            rates += np.exp(mu, dtype=np.float64) * (observed | empty)
        log_gain: NDArray[np.float64] = np.log(
            np.where(empty, self.filled_totals, self.totals) / rates
        )
        return log_gain


@dataclass(frozen=True, eq=False)
class Block:
    """Some pixels, whose likelihood is taken together. Arrays are (molecule, pixel)."""

    pixels: Tensor
    totals: Tensor  # (pixel,)
    shares: Tensor  # of the total; 0 where censored
    log_shares: Tensor  # 0 where censored
    rows: Tensor  # each pixel's censored molecules, padded with observed ones to one length
    censored: Tensor  # 1 for the censored among `rows`, 0 for the padding
    limits: Tensor  # of `rows`
    nodes: int

    def log_likelihood(self, log_rates: Tensor) -> tuple[Tensor, Tensor]:
        """The multinomial and the censoring term of log rates (draw, molecule, pixel).

        The multinomial is counted from its maximum. It would otherwise be so large that float32
        could not show a change in it.
        """
        misfit = log_rates - self.log_shares
        centre = (self.shares * misfit).sum(1, keepdim=True)
        misfit = (misfit - centre).clamp_max(LARGEST_MISFIT)
        divergence = (self.shares * (misfit.expm1() - misfit)).sum(1, keepdim=True).log1p()
        multinomial = -(self.totals * divergence).sum() / len(log_rates)
        if not self.nodes:
            return multinomial, torch.zeros_like(multinomial)
        log_observed = centre + divergence  # the log of the sum of the observed rates
        log_odds = log_rates.gather(1, self.rows.expand(len(log_rates), -1, -1)) - log_observed
        psi = log_psi(log_odds, self.limits, self.censored, self.totals, self.nodes)
        return multinomial, psi.sum() / len(log_rates)


def blocks_of(counts: Counts, size: int, device: torch.device) -> Iterator[Block]:
    """Blocks of about `size` numbers a draw, with similar censoring within each.

    A pixel where nothing was observed is in none: a multinomial of no trials says nothing.
    """
    missing = (~counts.observed).sum(0)
    limits = np.einsum("m,mp->p", counts.limits.astype(np.float64), ~counts.observed)
    nodes = nodes_needed(counts.totals, limits) * (missing > 0)
    for rule in np.unique(nodes[counts.totals > 0]):
        pixels = np.flatnonzero((nodes == rule) & (counts.totals > 0))
        pixels = pixels[np.argsort(-missing[pixels], kind="stable")]
        while len(pixels):
            most = missing[pixels[0]]
            length = max(1, size // (len(counts.values) + rule * most))
            if rule == FEW_NODES:  # the bulk of the work, so not to be spent on padding
                length = np.count_nonzero(missing[pixels[:length]] > most / 2)
            yield _block(counts, np.sort(pixels[:length]), int(rule), device)
            pixels = pixels[length:]


def _block(counts: Counts, pixels: NDArray[np.intp], nodes: int, device: torch.device) -> Block:
    def floats(array: NDArray[np.generic]) -> Tensor:
        return torch.as_tensor(np.ascontiguousarray(array, np.float32), device=device)

    observed, totals = counts.observed[:, pixels], counts.totals[pixels]
    shares = counts.values[:, pixels] * observed / totals
    rows = observed.argsort(0, kind="stable")[: (~observed).sum(0).max()].copy()
    return Block(
        torch.as_tensor(pixels, device=device),
        floats(totals),
        floats(shares),
        floats(np.log(np.where(observed, shares, 1))),
        torch.as_tensor(rows, device=device),
        floats(~np.take_along_axis(observed, rows, 0)),
        floats(counts.limits[rows]),
        nodes,
    )
