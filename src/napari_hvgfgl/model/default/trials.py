"""Lets held-out pixels choose how much to smooth a molecule, and whether it should borrow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.lasso import Rates, sweeps
from napari_hvgfgl.model.default.preparing import ROUGH, Prepared

TYPICAL_SLACK = 0.3  # in noise deviations, at a smoothing of 1
SMOOTHINGS = (TYPICAL_SLACK / ROUGH, 1.1, 4.0, 14.0)
LOCAL = 2.0  # under this smoothing a pixel feels only near ones, and one iteration solves a sweep
HOPELESS = 15.0  # in log-likelihood: a line of trials that is this far behind is given up
TEMPERATURE = 4.0  # in log-likelihood: a soft vote does not jump between close trials


class Line:
    """Fits of the training pixels at rising smoothing, each scored on the held-out pixels."""

    def __init__(
        self, domain: Domain, ready: Prepared, offset: Tensor, start: Rates, handicap: float
    ) -> None:
        self.domain, self.ready, self.offset, self.handicap = domain, ready, offset, handicap
        self.training = replace(ready.data, used=domain.training)
        self.held = ready.data.at(domain.held)
        self.rates, self.wanted = start, torch.ones_like(start.slack, dtype=torch.bool)
        self.trials: list[Rates] = []
        self.scores: list[Tensor] = []  # each (molecule, 1)

    def try_smoothing(self, smoothing: float) -> None:
        domain, rates = self.domain, self.rates
        if rates is not self.ready.rough or smoothing != SMOOTHINGS[0]:  # else that is this trial
            rates = rates.with_slack(TYPICAL_SLACK / smoothing * self.ready.spread)
            iterations = (1, 1) if smoothing < LOCAL else (1, 2)
            rates = sweeps(domain.grid, self.training, self.offset, rates, iterations, self.wanted)
        eta = rates.mu.index_select(1, domain.held) + self.offset.index_select(-1, domain.held)
        score = self.held.log_likelihood(eta).sum(1, keepdim=True) - self.handicap
        self.rates = rates
        self.trials.append(rates)
        self.scores.append(score.masked_fill_(~self.wanted, -torch.inf))


def elect(lines: Sequence[Line], smoothings: Sequence[float]) -> tuple[Rates, Tensor]:
    """The blend of all trials by their scores, and the share in it of all lines but the first."""
    for strength in smoothings:
        for line in lines:
            line.try_smoothing(strength)
        for line in lines:
            line.wanted &= line.scores[-1] > torch.stack(line.scores).amax(0) - HOPELESS
        # Borrowed borders only gain from more smoothing, so a lead of theirs will hold.
        lines[0].wanted &= lines[0].scores[-1] > lines[-1].scores[-1] - HOPELESS

    trials = [trial for line in lines for trial in line.trials]
    votes = (torch.stack([one for line in lines for one in line.scores]) / TEMPERATURE).softmax(0)
    return _blend(trials, votes), votes[len(smoothings) :].sum(0)


def _blend(trials: Sequence[Rates], votes: Tensor) -> Rates:
    slack = (votes * torch.stack([trial.slack for trial in trials]).log()).sum(0).exp()
    mu, var = torch.zeros_like(trials[0].mu), torch.zeros_like(trials[0].mu)
    for trial, vote in zip(trials, votes, strict=True):
        mu.addcmul_(trial.mu, vote)
        var.addcmul_(trial.with_slack(slack).var, vote)
    return Rates(mu, var, slack)
