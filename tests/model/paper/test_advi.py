"""One step of the optimiser: its gradients, its starts and its devices."""

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from napari_hvgfgl.data.settings import PUBLISHED_METHODS, Settings
from napari_hvgfgl.model.paper import advi as advi_module
from napari_hvgfgl.model.paper.advi import Advi, Group
from napari_hvgfgl.model.paper.elbo import prior_and_entropy
from napari_hvgfgl.model.paper.graph import Graph, edges_of
from napari_hvgfgl.model.paper.likelihood import Counts, blocks_of
from napari_hvgfgl.runtime.progress import finish
from napari_hvgfgl.runtime.work import Work

CPU = torch.device("cpu")
MASK = np.ones((6, 7), bool)


def counted(level=50.0, molecules=5, censored=0.2):
    rng = np.random.default_rng(0)
    values = level * rng.lognormal(0, 1, (molecules, 1)) * rng.lognormal(0, 0.3, (molecules, 42))
    return np.float32(values * (values >= np.quantile(values, censored, axis=1, keepdims=True)))


def started(
    values, method="paper-hv-gfgl", start="paper", device=CPU, warm=None, work=None, **settings
):
    work = work or Work(device, 200_000, 1)
    counts = Counts.of(values, np.full(len(values), np.nan))
    advi = Advi(counts, Graph.of(edges_of(MASK, 8), device), Settings(method, **settings), work)
    if start == "warm" and warm is None:
        warm = np.log(np.maximum(values, counts.undetected[:, None]))
    finish(advi.start(warm, MASK))
    return advi


@pytest.fixture
def gradients(monkeypatch):
    """Every list of gradients that Adam is given."""
    seen, climb = [], Group.climb

    def noting(group, given, step_size):
        seen.append(given)
        climb(group, given, step_size)

    monkeypatch.setattr(Group, "climb", noting)
    return seen


def with_an_empty_pixel():
    values = counted()
    values[:, 17] = 0
    return values


HARD = {
    "95% censored": counted(molecules=20, censored=0.95),
    "intensities of 1e8": counted(1e8),
    "both": counted(1e8, 20, 0.95),
    "intensities of 1e-6": counted(1e-6),
    "a pixel with nothing": with_an_empty_pixel(),
    "constant": np.full((3, 42), 7, np.float32),
}


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("start", ["warm", "paper"])
@pytest.mark.parametrize("method", PUBLISHED_METHODS)
def test_gradients_are_finite(method, start, case, gradients):
    advi = started(HARD[case], method, start)
    assert np.isfinite([finish(advi.step()) for _ in range(3)]).all()
    assert all(part.isfinite().all() for parts in gradients for part in parts)
    assert any(part.ne(0).any() for part in gradients[-1])


@pytest.mark.parametrize("method", PUBLISHED_METHODS)
def test_a_step_in_chunks_has_the_gradient_of_the_whole_elbo(method, gradients, monkeypatch):
    monkeypatch.setattr(advi_module, "KEPT", 1)
    chunked, twin = (started(counted(), method, "warm", work=Work(CPU, 600, 1)) for _ in range(2))
    assert len(chunked.groups) > 1 and len(chunked.blocks) > 1

    draws = [group.family.draw(twin.graph, 2, group.generator) for group in twin.groups]
    log_rates = torch.cat([one.log_rates for one in draws], 1)
    elbo = sum(
        prior_and_entropy(group.family, one, twin.graph, group.log_tau)
        for group, one in zip(twin.groups, draws, strict=True)
    )
    for block in blocks_of(twin.counts, 10**6, CPU):
        elbo = elbo + sum(block.log_likelihood(log_rates[..., block.pixels]))
    expected = torch.autograd.grad(elbo, [p for group in twin.groups for p in group.parameters])

    assert finish(chunked.step()) == pytest.approx(elbo.item(), rel=1e-4)
    taken = [part for parts in gradients for part in parts]
    torch.testing.assert_close(taken, list(expected), rtol=1e-3, atol=1e-3)


def test_the_optimiser_is_adam(gradients):
    advi = started(counted(), start="warm", step_size=0.02)
    mu = advi.groups[0].family.mu
    copy = mu.detach().clone()
    adam = torch.optim.Adam([copy], lr=0.02, maximize=True)
    for _ in range(4):
        finish(advi.step())
        copy.grad = gradients[-1][0]
        adam.step()
    torch.testing.assert_close(mu.detach(), copy)


def test_the_number_of_threads_does_not_change_the_fit():
    def elbos(threads):
        advi = started(counted(), work=Work(CPU, 600, threads))
        return [finish(advi.step()) for _ in range(4)]

    assert elbos(1) == elbos(3)


def test_the_papers_start_is_that_of_its_section_4_3():
    values = counted(censored=0)
    (group,) = started(values).groups
    family, mean = group.family, values.mean(1, keepdims=True)
    for log, expected in [
        (family.mu, values / values.sum(0)),
        (family.nu.log_shape, 2),
        (family.nu.log_rate, mean),
        (family.lambda_.log_shape, 1),
        (family.lambda_.log_rate, mean),
        (group.log_tau, values.var(1, keepdims=True)),
    ]:
        np.testing.assert_allclose(log.detach().exp() / torch.tensor(expected), 1, rtol=0.011)


def test_the_warm_start_is_where_lambda_and_nu_suit_each_other():
    warm = np.random.default_rng(0).normal(0, 1, (5, 42)).astype(np.float32)
    (group,) = started(counted(censored=0), warm=warm, tau=30.0).groups
    first, second = edges_of(MASK, 8)
    steps, lambda_ = np.abs(warm[:, first] - warm[:, second]) + 0.001, 1.0
    for _ in range(20):
        nu = np.sqrt(lambda_ * steps)
        lambda_ = np.sqrt(nu.sum(1, keepdims=True) / 30)
    np.testing.assert_array_equal(group.family.mu.detach(), warm)
    np.testing.assert_allclose(group.family.nu.log_mean().detach().exp(), nu, rtol=1e-4)
    np.testing.assert_allclose(group.family.lambda_.log_mean().detach().exp(), lambda_, rtol=1e-4)


def test_the_warm_start_expects_no_censored_count_over_its_limit():
    values = np.float32([[100] * 42, [20] * 40 + [0, 0]])
    warm = np.log(np.float32([[10] * 42, [2] * 40 + [50, 1]]))
    (group,) = started(values, warm=warm).groups
    np.testing.assert_allclose(group.family.mu.detach().exp()[1, -3:], [2, 2, 1], rtol=1e-5)


class AsOnAGpu(TorchFunctionMode):
    """Refuses what CUDA or MPS would: two devices in one operation, and float64."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function is torch.Tensor.cpu:  # a meta tensor has no numbers to fetch
            return torch.zeros(args[0].shape)
        outcome = function(*args, **(kwargs or {}))
        tensors = [one for one in (*args, outcome) if isinstance(one, torch.Tensor)]
        if any(one.is_meta for one in tensors):
            assert all(one.is_meta and one.dtype != torch.float64 for one in tensors), function
        return outcome


@pytest.mark.parametrize("start", ["warm", "paper"])
@pytest.mark.parametrize("method", PUBLISHED_METHODS)
def test_a_step_stays_on_its_device(method, start, monkeypatch):
    generator = torch.Generator()
    monkeypatch.setattr(torch, "Generator", lambda device: generator)  # meta has none of its own
    with AsOnAGpu():
        advi = started(counted(), method, start, torch.device("meta"))
        finish(advi.step())
    assert all(one.is_meta for group in advi.groups for one in group.parameters)
