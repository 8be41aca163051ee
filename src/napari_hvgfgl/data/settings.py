"""Everything that decides a fit, besides the data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from napari_hvgfgl.data.errors import InputError

DEFAULT_METHOD = "hv-gfgl"
PUBLISHED_METHODS = ("paper-hv-gfgl", "paper-mf-gfgl", "paper-mf-gfl")
METHODS = (DEFAULT_METHOD, *PUBLISHED_METHODS)
DEFAULT_ONLY = ("reference", "smoothing", "shared_anatomy")  # the fields that each kind heeds
PUBLISHED_ONLY = ("steps", "step_size", "draws", "tau", "neighbours", "start")
STARTS = ("warm", "paper")
NEIGHBOURS = (4, 8)
SMOOTHING_RANGE = (0.01, 100.0)


@dataclass(frozen=True)
class Settings:
    """The method and its hyperparameters. Every field has a default, and is checked at once.

    For every method:
        method: "hv-gfgl", or one of the paper's: "paper-hv-gfgl", "paper-mf-gfgl", "paper-mf-gfl".
        seed: the same seed, input and device give the same result.
        device: "auto" (CUDA, else MPS, else the CPU), "cpu", "cuda", "cuda:1" or "mps".
        exclude: ions to leave out of the fit altogether, such as matrix peaks.
        detection_limits: known limits by molecule name, in the units of the data.

    For "hv-gfgl":
        reference: molecules known to be uniform, such as a sprayed standard.
        smoothing: None chooses for each molecule. A strength of 1 is typical; more is smoother.
        shared_anatomy: whether a molecule may borrow borders from the others, where that helps.

    For the paper's methods:
        steps: the most steps to take; the fit ends sooner if the ELBO levels off.
        step_size: Adam's step.
        draws: Monte Carlo draws a step.
        tau: the global shrinkage. None takes each molecule's variance, as the paper does.
        neighbours: 4 or 8 a pixel.
        start: "warm" begins at the default method's answer, "paper" as the paper says.
    """

    method: str = DEFAULT_METHOD
    seed: int = 0
    device: str = "auto"
    reference: tuple[str, ...] = ()
    _: KW_ONLY
    exclude: tuple[str, ...] = ()
    detection_limits: Mapping[str, float] | tuple[tuple[str, float], ...] = ()
    smoothing: float | None = None
    shared_anatomy: bool = True
    steps: int = 25_000
    step_size: float = 0.01
    draws: int = 2
    tau: float | None = None
    neighbours: int = 8
    start: str = "warm"

    def __post_init__(self) -> None:
        # Plain, hashable values, so that saved settings come back equal.
        vars(self).update(
            method=_choice("method", self.method, METHODS),
            seed=_whole("seed", self.seed, 0, 2**32 - 1),
            reference=_names("reference", self.reference),
            exclude=_names("exclude", self.exclude),
            detection_limits=_limits(self.detection_limits),
            shared_anatomy=_choice("shared_anatomy", self.shared_anatomy, (True, False)),
            steps=_whole("steps", self.steps, 1, 10**7),
            step_size=_number("step_size", self.step_size, 1e-6, 1),
            draws=_whole("draws", self.draws, 1, 100),
            neighbours=_choice("neighbours", self.neighbours, NEIGHBOURS),
            start=_choice("start", self.start, STARTS),
        )
        if self.smoothing is not None:
            vars(self)["smoothing"] = _number("smoothing", self.smoothing, *SMOOTHING_RANGE)
        if self.tau is not None:
            vars(self)["tau"] = _number("tau", self.tau, 1e-30, 1e30)
        if not re.fullmatch(r"auto|cpu|mps|cuda(:(0|[1-9][0-9]?))?", str(self.device)):
            raise _refusal("device", self.device, "auto, cpu, cuda, cuda:N or mps")
        vars(self)["device"] = str(self.device)
        if both := sorted(set(self.reference) & set(self.exclude)):
            raise InputError(f"{both[0]!r} is in both reference and exclude. Take it out of one.")
        if self.reference and self.method != DEFAULT_METHOD:
            raise InputError(
                f"The method {self.method} has no reference molecules. "
                f"Clear the setting reference, or use the method {DEFAULT_METHOD}."
            )


def _refusal(field: str, value: object, allowed: str) -> InputError:
    return InputError(f"The setting {field} cannot be {value!r}. Use {allowed}.")


def _choice(field: str, value: object, choices: tuple[Any, ...]) -> Any:
    if not isinstance(value, str | Real) or value not in choices:
        raise _refusal(field, value, "one of " + ", ".join(map(str, choices)))
    return choices[choices.index(value)]


def _whole(field: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise _refusal(field, value, f"a whole number from {low} to {high:,}")
    return int(value)


def _number(field: str, value: object, low: float, high: float) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not low <= number <= high:
        raise _refusal(field, value, f"a number from {low:g} to {high:g}")
    return number


def _names(field: str, value: object) -> tuple[str, ...]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise _refusal(field, value, "a list of molecule names")
    return tuple(dict.fromkeys(map(str, names)))


def _limits(value: Any) -> tuple[tuple[str, float], ...]:
    try:
        limits = dict(value)
    except (TypeError, ValueError) as error:
        raise _refusal("detection_limits", value, "a limit for each molecule name") from error
    return tuple(
        (name, _number(f"detection_limits[{name!r}]", limits[name], 1e-37, 1e38))
        for name in sorted(_names("detection_limits", limits))
    )
