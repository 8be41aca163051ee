"""Brings a chunk of molecules to where smoothing can begin: units, spikes and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from napari_hvgfgl.estimates import Floats
from napari_hvgfgl.model.default.domain import Domain
from napari_hvgfgl.model.default.lasso import Rates, sweeps
from napari_hvgfgl.model.default.likelihood import Readout
from napari_hvgfgl.model.default.noise import NoiseFit, TypicalNoise, lowest_seen
from napari_hvgfgl.model.default.start import Start
from napari_hvgfgl.model.survey import Survey

VALUE_RANGE = (1e-9, 1e9)  # about a molecule's level, so that float32 holds every square
SPIKE_RATIO, SPIKE_SURPRISE = 2.0, 5.0  # over all eight neighbours; and in noise variances
ROUGH = 1.0  # a slack, in noise deviations, that blurs no border away
NOISIEST = 0.4  # beyond this, steps between zones are no larger for a noisier molecule
LIMIT_QUANTILE = 0.01  # where limits are known only as well as the pixels' units


@dataclass(frozen=True)
class Values:
    """(molecule, cell), each molecule in units of its own `level`, as is its `limit`."""

    x: Tensor
    level: Tensor
    limit: Tensor


def load(survey: Survey, domain: Domain, log_unit: Floats, rows: Sequence[int]) -> Values:
    values, normalised = survey.censored(rows), log_unit.any()
    level, limit = np.empty((2, len(rows), 1), np.float32)
    for at, (image, given) in enumerate(zip(values, survey.limits[list(rows)], strict=True)):
        if normalised:
            image *= np.exp(-log_unit)
        seen = image[image > 0]
        level[at] = np.exp(np.log(seen).mean(dtype=np.float64))
        own = np.quantile(seen, LIMIT_QUANTILE) if normalised else seen.min()
        limit[at] = own if np.isnan(given) else given
    x = domain.spread(values) / domain.grid.tensor(level)
    x = x.clamp(*VALUE_RANGE) * x.sign() * domain.used
    return Values(x, *map(domain.grid.tensor, (level, (limit / level).clip(*VALUE_RANGE))))


@dataclass(frozen=True)
class Prepared:
    data: Readout
    spread: Tensor  # (molecule, 1): the noise deviation that slacks are counted in
    start: Start
    rough: Rates  # fitted without the held-out pixels


def prepare(
    domain: Domain, values: Values, typical: TypicalNoise, scale: Tensor, landmarks: Tensor
) -> Prepared:
    """Values at the `landmarks` (cell,) are never taken for spikes."""
    fit = NoiseFit.start(typical, values.level, values.limit)
    data = Readout(values.x, domain.used, fit.noise)
    spike, highest = find_spikes(domain, data, scale)
    x = highest.where(spike & ~landmarks, values.x)
    training = Readout(x, domain.training, fit.noise)
    start = Start(domain.grid, training)
    rates = start.rates(scale, ROUGH * spread_of(domain, data))
    held_x, held_scale = x.index_select(1, domain.held), scale[domain.held]
    for iterations in ((1, 1), (1,)):
        rates = sweeps(domain.grid, training, scale, rates, iterations)
        fit = fit.learn(held_x, rates.mu.index_select(1, domain.held) + held_scale, 2)
        training = replace(training, noise=fit.noise)
    data = replace(training, used=domain.used)
    return Prepared(data, spread_of(domain, data), start, rates)


def spread_of(domain: Domain, data: Readout) -> Tensor:
    mean = domain.mean(data.x).maximum(lowest_seen(data.x) / domain.count)
    return data.noise.relative_variance(mean).sqrt().clamp_max(NOISIEST)


def find_spikes(domain: Domain, data: Readout, scale: Tensor) -> tuple[Tensor, Tensor]:
    """The values that stand far above all their neighbours, and the highest neighbours."""
    gain = scale.exp()
    rate = data.x.maximum(data.noise.limit).mul_(domain.used / gain)
    highest = domain.grid.highest_neighbour(rate).mul_(gain)
    alone = highest == 0
    highest = highest.maximum(data.noise.limit)
    spike = (data.x > SPIKE_RATIO * highest) & (data.surprise(highest) > SPIKE_SURPRISE)
    return spike & ~alone, highest
