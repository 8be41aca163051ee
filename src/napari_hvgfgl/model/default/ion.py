"""Fits a chunk of ions, given the pixel scale and the shared images.

    log expected intensity = pixel scale + line gain + shares * shared images + own pattern

The prior lets go of a large step and the likelihood of a far value, so the posterior has many
peaks and the start matters. There are two: the ion's own values, smoothed ever more, and its share
of the shared images, with an own pattern that begins as nothing and is loosened. Held-out pixels
weigh these trials, and their blend is fitted to all the pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import softplus

from napari_hvgfgl.model.default.domain import Domain, Values
from napari_hvgfgl.model.default.lasso import Rates, marginal_variance, sweep, sweeps
from napari_hvgfgl.model.default.likelihood import Noise, Readout
from napari_hvgfgl.model.default.noise import NoiseFit, TypicalNoise
from napari_hvgfgl.model.default.shared import Images, regress
from napari_hvgfgl.model.kernels.grid import Grid

TYPICAL_SLACK = 0.3  # in noise deviations, at a smoothing of 1
NOISIEST = 0.4  # beyond this, steps between zones are no larger for a noisier ion
FROM_OWN_VALUES = (0.3, 0.9, 3.0)  # the smoothings that are tried, in order
FROM_NOTHING = (18.0, 5.0, 1.5, 0.5)
PLAIN = 8.0  # in log-likelihood: chance does not make a worse guess look this much better
OWN_DOUBT = 0.65  # of the own pattern's posterior variance, which is too wide between borders
BORDER_DOUBT = (0.025, 0.8)  # of a pixel's squared steps: the picture's, the blurred own part's
HIDDEN_DOUBT = (0.07, 0.15)  # for each unit of log rate under the limit, and under the mean
PRIOR_SD = 1.5  # of a log rate, which bounds the doubt where there are no data at all


@dataclass(frozen=True)
class Fitted:
    """Images are (ion, cell), and the rest (ion, 1)."""

    mu: Tensor
    variance: Tensor  # without the scale's
    noise: Noise
    smoothing: Tensor
    borrowing: Tensor
    w: Tensor  # the likelihood's curvature
    k: Tensor  # the edges' stiffness


def slack_for(domain: Domain, data: Readout, smoothing: Tensor | float) -> Tensor:
    """The prior's `lambda` (ion, 1), which is counted in the noise of a typical value."""
    mean = domain.mean(data.x).clamp_min(1 / domain.count)
    return TYPICAL_SLACK / smoothing * data.noise.relative_variance(mean).sqrt().clamp_max(NOISIEST)


def rough_fit(
    domain: Domain, values: Values, typical: TypicalNoise, scale: Tensor, passes: int = 1
) -> tuple[NoiseFit, Rates]:
    """The first trial, from the ion's own values, and the noise that it shows."""
    grid, fit = domain.grid, NoiseFit.start(typical, values)
    training = Readout(values.x, domain.training, fit.noise)
    slack = slack_for(domain, training, FROM_OWN_VALUES[0])
    rates = Rates.start(_blur_or_median(domain, training, scale), slack)
    for _ in range(passes):
        rates = sweeps(grid, training, scale, rates, (1, 1))
        fit = fit.learn(domain.at_held(values.x), domain.at_held(rates.mu + scale))
        training = replace(training, noise=fit.noise)
    return fit, rates


def with_own_values(domain: Domain, data: Readout, offset: Tensor, rates: Rates) -> Rates:
    """A start for all the pixels, in which a lone one has to earn its place.

    Each begins at its neighbourhood's median, unless its own value is plainly the higher peak.
    """
    rates = replace(rates, mu=domain.grid.median(rates.mu))
    own, steps = data.filled().log_() - offset, torch.ones_like(rates.mu)
    for side in domain.grid.neighbours(rates.mu):
        steps *= (own - side).abs_().add_(rates.slack) / (rates.mu - side).abs_().add_(rates.slack)
    gain = data.log_likelihood(own + offset) - data.log_likelihood(rates.mu + offset)
    return replace(rates, mu=own.where(gain - steps.log_().clamp_min_(0) > PLAIN, rates.mu))


def fit_ions(
    domain: Domain,
    values: Values,
    typical: TypicalNoise,
    scale: Tensor,
    images: Images,
    smoothing: float | None = None,
) -> Fitted:
    grid = domain.grid
    fit, rough = rough_fit(domain, values, typical, scale)
    data = Readout(values.x, domain.used, fit.noise)
    shares = regress(domain, data, scale, rough.mu, images.mean)
    gains, line_doubt = domain.scan_lines.gains(*data.gradient_and_curvature(scale + shares.mu))
    offset = scale + gains

    # What the shared images explain is no noise.
    guesses = torch.stack([domain.at_held(rough.mu + scale), domain.at_held(shares.mu + offset)])
    scores = _scores(domain, data, guesses)
    guess = (scores.softmax(0) * guesses).sum(0)
    data = replace(data, noise=fit.learn(domain.at_held(data.x), guess).noise)
    shares = regress(domain, data, offset, shares.mu, images.mean, shares.prior, steps=2)

    # Where those images alone predict better than the rough fit, no smoother one will catch up.
    rival = scores[0] > scores[1]
    start, strength, borrowing = _elect(domain, data, offset, rough, rival, shares.mu, smoothing)
    shared = borrowing * shares.mu
    start = with_own_values(domain, data, offset + shared, replace(start, mu=start.mu - shared))
    done = sweep(grid, data, offset + shared, sweeps(grid, data, offset + shared, start, [2]))

    # The shared images are noisy pixel by pixel, and there the ion's own value has a say.
    of_images = _given(borrowing**2 * images.variance(shares.mean), done.w)
    mu = done.rates.mu + shared + of_images * done.unexplained
    own = marginal_variance(grid, done.w, done.k)
    borrowed = of_images + borrowing**2 * shares.variance(images.mean)
    variance = OWN_DOUBT * own + (1 - done.w * own).square_() * borrowed + line_doubt
    variance += _given(border_doubt(grid, mu, done.rates.mu), done.w)
    variance += hidden_doubt(domain, data.noise, scale, mu)
    variance = _given(variance, PRIOR_SD**-2)
    borrowing = borrowing * shares.belief * shares.mean.any(1, keepdim=True)
    return Fitted(mu, variance, data.noise, strength, borrowing, done.w, done.k)


def border_doubt(grid: Grid, mu: Tensor, own: Tensor) -> Tensor:
    """The variance from where a border lies. One ion alone places it less well than all do."""
    steps = grid.across(mu).square_().mul_(BORDER_DOUBT[0])
    return grid.around(steps.add_(grid.across(grid.blur(own)).square_(), alpha=BORDER_DOUBT[1]), 1)


def hidden_doubt(domain: Domain, noise: Noise, scale: Tensor, mu: Tensor) -> Tensor:
    """The variance under the limit, where the curve is a guess and zeros give only a bound."""
    depth = noise.half_seen - domain.grid.blur(scale[None]) - mu
    drop = (domain.mean(mu.exp()).log() - mu).clamp_(0, PRIOR_SD).mul_((4 * depth - 1).sigmoid_())
    return (HIDDEN_DOUBT[0] * softplus(depth, 4)).square_() + (HIDDEN_DOUBT[1] * drop).square_()


def _given(variance: Tensor, precision: Tensor | float) -> Tensor:
    return variance / (1 + variance * precision)


def _blur_or_median(domain: Domain, data: Readout, scale: Tensor) -> Tensor:
    """A blur of the values, but their median where that fits plainly better, as on a border."""
    grid, gain, filled = domain.grid, scale.exp()[None], data.filled()
    weight = data.used + 1e-4  # so that a gap starts finite
    blurred = (grid.blur(filled * weight) / grid.blur(gain * weight)).log_()
    median = grid.median((filled.log_() - scale).where(domain.used > 0, blurred))
    better = data.log_likelihood(median + scale) - data.log_likelihood(blurred + scale)
    return median.where(better > PLAIN / 2, blurred)


def _scores(domain: Domain, data: Readout, guesses: Tensor) -> Tensor:
    """(guess, ion, 1) on the held-out pixels, in units that make a vote between close ones soft."""
    held = data.at(domain.held)
    return torch.stack([held.log_likelihood(eta).sum(1, keepdim=True) for eta in guesses]) / PLAIN


def _elect(
    domain: Domain,
    data: Readout,
    offset: Tensor,
    rough: Rates,
    rival: Tensor,
    shared: Tensor,
    smoothing: float | None,
) -> tuple[Rates, Tensor, Tensor]:
    """The trials' blend, its smoothing, and the share that borrowed."""
    training, unit = replace(data, used=domain.training), slack_for(domain, data, 1)

    def walk(
        rates: Rates, base: Tensor, strengths: Sequence[float], wanted: Tensor | None = None
    ) -> list[Rates]:
        found = []
        for strength in strengths:
            iterations = (1, 1) if strength < FROM_OWN_VALUES[-1] else (1, 2)  # stiff ones are slow
            rates = rates.with_slack(unit / strength)
            rates = sweeps(domain.grid, training, offset + base, rates, iterations, wanted)
            found.append(replace(rates, mu=rates.mu + base))
        return found

    rising, falling = list(FROM_OWN_VALUES[1:]), list(FROM_NOTHING)
    if smoothing is not None:
        rising = [one for one in rising if one < smoothing] + [smoothing]
        falling = [one for one in falling if one > smoothing] + [smoothing]
    alone = [rough, *walk(rough, shared.new_zeros(()), rising, rival)]
    borrowing = walk(Rates.start(torch.zeros_like(shared), unit / falling[0]), shared, falling)
    if smoothing is not None:
        alone, borrowing = alone[-1:], borrowing[-1:]

    trials = alone + borrowing
    guesses = torch.stack([domain.at_held(trial.mu + offset) for trial in trials])
    scores = _scores(domain, data, guesses)
    scores[: len(alone)] = (scores[: len(alone)] - 1).where(rival, -torch.inf)  # it must be plain
    votes = scores.softmax(0)
    slack = (votes * torch.stack([trial.slack for trial in trials]).log()).sum(0).exp()
    mu, var = torch.zeros_like(shared), torch.zeros_like(shared)
    for trial, vote in zip(trials, votes, strict=True):
        mu.addcmul_(trial.mu, vote)
        var.addcmul_(trial.with_slack(slack).var, vote)
    return Rates(mu, var, slack), unit / slack, votes[len(alone) :].sum(0)
