"""ADVI: reparameterised draws, autograd and Adam, until the ELBO levels off.

The prior couples pixels and the likelihood couples molecules. So a step goes over groups of
molecules, then blocks of pixels, then the groups again, and its working memory stays small.

The last quarter of the steps is compared with the quarter before. Windows of a fixed length would
take the long, slow climb from the paper's start for a plateau.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor
from torch.optim.adam import adam

from napari_hvgfgl.data.geometry import Flags, Floats
from napari_hvgfgl.data.settings import Settings
from napari_hvgfgl.model.paper.elbo import Draws, Family, prior_and_entropy
from napari_hvgfgl.model.paper.graph import Graph
from napari_hvgfgl.model.paper.likelihood import Block, Counts, blocks_of
from napari_hvgfgl.model.paper.start import (
    log_tau_of,
    paper_start,
    under_the_limits,
    warm_start,
)
from napari_hvgfgl.runtime.devices import in_parallel
from napari_hvgfgl.runtime.work import Work

Item = TypeVar("Item")
Value = TypeVar("Value")
Pausing = Generator[None, None, Value]  # pauses, with no thread at work, several times a second

BATCH = 8  # chunks that each thread takes between pauses
KEPT = 8  # groups that keep their draws through a step; the rest draw them twice, to save memory

BETAS, EPSILON = (0.9, 0.999), 1e-8  # Adam's usual
FEWEST_STEPS = 200  # Adam's first steps shake any start, however good
CHECK_EVERY = 20
# Of the ELBO, which is counted from the multinomial's maximum. With the pictures at rest it still
# creeps by about 1%, as Adam's jitter dies down.
TOLERANCE = 0.02
SMALLEST_SIZE = 1.0  # of the ELBO, for each rate: it may pass through 0


class Group:
    """A few molecules, with their own optimiser and random numbers."""

    def __init__(self, rows: slice, family: Family, log_tau: Tensor, seed: int) -> None:
        self.rows, self.family, self.log_tau = rows, family, log_tau
        self.generator = torch.Generator(log_tau.device).manual_seed(seed)
        self.parameters = [tensor.requires_grad_() for tensor in family.parameters()]
        # Fused Adam pairs a parameter with its gradient by position in memory.
        assert all(tensor.is_contiguous() for tensor in self.parameters)
        self._momenta = [torch.zeros_like(tensor) for tensor in self.parameters]
        self._squares = [torch.zeros_like(tensor) for tensor in self.parameters]
        self._ages = [tensor.new_zeros(()) for tensor in self.parameters]
        self._kept: Draws | Tensor | None = None  # the draws, or the generator's state before them

    def draw(self, graph: Graph, count: int, keep: bool) -> Tensor:
        """This step's log rates, (draw, molecule, pixel), without their gradients."""
        state = None if keep else self.generator.get_state()
        with torch.set_grad_enabled(keep):
            draws = self.family.draw(graph, count, self.generator)
        self._kept = draws if keep else state
        return draws.log_rates.detach()

    def recall(self, graph: Graph, count: int) -> Draws:
        """The same draws again, with their gradients."""
        kept, self._kept = self._kept, None
        if isinstance(kept, Draws):
            return kept
        assert kept is not None
        self.generator.set_state(kept)
        return self.family.draw(graph, count, self.generator)

    @torch.no_grad()
    def climb(self, gradients: Sequence[Tensor], step_size: float) -> None:
        # The function, since the class Adam spends seconds importing torch's compiler.
        adam(
            self.parameters,
            [gradient.contiguous() for gradient in gradients],
            self._momenta,
            self._squares,
            [],
            self._ages,
            fused=torch.__version__ >= "2.4",  # before that, only on a GPU
            amsgrad=False,
            beta1=BETAS[0],
            beta2=BETAS[1],
            lr=step_size,
            weight_decay=0.0,
            eps=EPSILON,
            maximize=True,
        )
        for gamma in self.family.gammas():
            gamma.keep_shape_in_range()


class CommonShift:
    """Adam on a shift of all the molecules together, in pixels and in ever larger blocks.

    The likelihood cannot see that shift, but its noise sets the size of every rate's own step. So
    from the TIC images the shift crawls, and the edges let go of a pixel before it has arrived.
    """

    def __init__(self, mask: Flags) -> None:
        y, x = np.nonzero(mask)
        levels = np.arange(max(1, int(max(np.ptp(y), np.ptp(x))).bit_length() - 1))[:, None]
        keys = (levels * len(mask) + (y >> levels)) * mask.shape[1] + (x >> levels)
        self._blocks = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)  # (level, pixel)
        self._moments, self._age = np.zeros((2, self._blocks.max() + 1)), 0

    def step(self, pull: Tensor, step_size: float) -> Tensor:
        """The move (pixel,). On the host, since a GPU adds in an order that differs by run."""
        gradient = np.bincount(self._blocks.ravel(), np.tile(pull.cpu().numpy(), len(self._blocks)))
        betas, self._age = np.array(BETAS)[:, None], self._age + 1
        self._moments += (1 - betas) * ([gradient, gradient**2] - self._moments)
        mean, square = self._moments / (1 - betas**self._age)
        return pull.new_tensor(
            (step_size * mean / (np.sqrt(square) + EPSILON))[self._blocks].sum(0)
        )


class Advi:
    """The state of a fit. Run `start` once, then `step` as often as wanted."""

    def __init__(self, counts: Counts, graph: Graph, settings: Settings, work: Work) -> None:
        self.counts, self.graph, self.settings = counts, graph, settings
        self.device = graph.ends.device
        self.groups: list[Group] = []
        self.blocks: list[Block] = []
        self._chunk, self._threads = max(1, work.values // settings.draws), work.threads
        shape = (settings.draws, *counts.values.shape)
        self._log_rates = torch.empty(shape, dtype=torch.float32, device=self.device)
        self._pull = torch.zeros_like(self._log_rates)  # the likelihood's gradient in them

    def start(self, warm: Floats | None, mask: Flags) -> Pausing[None]:
        """Begin at the log rates `warm` (molecule, pixel), or with None as the paper does."""
        self._shift = CommonShift(mask) if warm is None else None
        warm = None if warm is None else under_the_limits(warm, self.counts)
        size = max(1, self._chunk // self.graph.ends.shape[1])
        firsts = range(0, len(self.counts.values), size)
        seeds = np.random.SeedSequence(self.settings.seed).generate_state(len(firsts))
        for first, seed in zip(firsts, seeds, strict=True):
            self.groups.append(self._group(slice(first, first + size), warm, int(seed)))
            yield
        for block in blocks_of(self.counts, self._chunk, self.device):
            self.blocks.append(block)
            yield

    def step(self) -> Pausing[float]:
        """Move every parameter once. Returns an estimate of the ELBO, up to a constant."""
        yield from self._each(self._draw, self.groups)
        terms = yield from self._each(self._likelihood, self.blocks)
        own, pulls = zip(*(yield from self._each(self._climb, self.groups)), strict=True)
        if self._shift is not None:
            move = self._shift.step(torch.stack(pulls).sum(0), self.settings.step_size)
            for group in self.groups:
                group.family.mu.detach().add_(move)
        return float(torch.stack([*terms, *own]).cpu().double().sum())

    def _group(self, rows: slice, warm: Floats | None, seed: int) -> Group:
        method = self.settings.method
        log_tau = log_tau_of(self.counts.values[rows], self.settings.tau)
        on_device = torch.as_tensor(log_tau, device=self.device)
        if warm is None:
            family = paper_start(method, self.counts, rows, self.graph)
        else:
            mu = torch.tensor(warm[rows], dtype=torch.float32, device=self.device).contiguous()
            family = warm_start(method, mu, on_device, self.graph)
        return Group(rows, family, on_device, seed)

    def _draw(self, group: Group) -> None:
        keep = group in self.groups[:KEPT]
        self._log_rates[:, group.rows] = group.draw(self.graph, self.settings.draws, keep)

    def _likelihood(self, block: Block) -> Tensor:
        index = block.pixels.expand(*self._log_rates.shape[:2], -1)
        log_rates = self._log_rates.gather(2, index).requires_grad_()
        multinomial, censoring = block.log_likelihood(log_rates)
        term = multinomial + censoring
        self._pull.scatter_(2, index, *torch.autograd.grad(term, log_rates))
        return term.detach()

    def _climb(self, group: Group) -> tuple[Tensor, Tensor]:
        """Returns its terms of the ELBO, and their gradient in a shift of each pixel's rates."""
        draws = group.recall(self.graph, self.settings.draws)
        term = prior_and_entropy(group.family, draws, self.graph, group.log_tau)
        pulls = [torch.ones_like(term), self._pull[:, group.rows]]
        gradients = torch.autograd.grad([term, draws.log_rates], group.parameters, pulls)
        group.climb(gradients, self.settings.step_size)
        return term.detach(), gradients[0].sum(0)

    def _each(self, work: Callable[[Item], Value], items: Sequence[Item]) -> Pausing[list[Value]]:
        threads = min(self._threads, len(self.groups))
        done: list[Value] = []
        for first in range(0, len(items), BATCH * threads):
            batch = items[first : first + BATCH * threads]
            done += in_parallel(torch.enable_grad()(work), batch, threads)
            yield
        return done


class Plateau:
    """Follows a fit's noisy ELBO."""

    def __init__(self, rates: int, most_steps: int) -> None:
        self._smallest, self._most_steps = SMALLEST_SIZE * rates, most_steps
        self._elbos: list[float] = []
        self.reached = False

    @property
    def steps(self) -> int:
        return len(self._elbos)

    @property
    def fraction(self) -> float:
        """Of the most steps. No sound guess can be made of how much sooner it will end."""
        return 1.0 if self.reached else self.steps / self._most_steps

    def add(self, elbo: float) -> None:
        self._elbos.append(elbo)
        if self.steps % CHECK_EVERY == 0 and self.steps >= FEWEST_STEPS:
            self.reached = self._change() < TOLERANCE

    def _change(self) -> float:
        """The largest relative change between the two windows that their noise could hide."""
        window = self.steps // 4
        earlier, later = both = np.reshape(self._elbos[-2 * window :], (2, window))
        error = math.sqrt(np.mean(np.diff(both) ** 2) / window)
        size = max(abs(later.mean()), self._smallest)
        return float((abs(later.mean() - earlier.mean()) + 2 * error) / size)
