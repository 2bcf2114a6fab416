"""Distributions of simulated covariates, written like `normal(0, 1)`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mnarflow.core.calls import parse_call
from mnarflow.core.errors import InputError, suggestion
from mnarflow.core.types import Floats


@dataclass(frozen=True)
class _Kind:
    """`draw(rng, shift, *arguments)` adds `shift` on the distribution's link scale."""

    arguments: str
    requirement: str
    allows: Callable[..., bool]
    draw: Callable[..., np.ndarray]


_KINDS = {
    "normal": _Kind(
        "mean, sd",
        "sd > 0",
        lambda mean, sd: sd > 0,
        lambda rng, shift, mean, sd: rng.normal(mean + shift, sd),
    ),
    "log_normal": _Kind(
        "log_mean, log_sd",
        "log_sd > 0",
        lambda mean, sd: sd > 0,
        lambda rng, shift, mean, sd: rng.lognormal(mean + shift, sd),
    ),
    "uniform": _Kind(
        "a, b",
        "a < b",
        lambda a, b: a < b,
        lambda rng, shift, a, b: rng.uniform(a + shift, b + shift),
    ),
    "bernoulli": _Kind(
        "p",
        "0 < p < 1",
        lambda p: 0 < p < 1,
        lambda rng, shift, p: rng.binomial(1, expit(logit(p) + shift)),
    ),
    "poisson": _Kind(
        "mean",
        "mean > 0",
        lambda mean: mean > 0,
        lambda rng, shift, mean: rng.poisson(mean * np.exp(shift)),
    ),
    "negative_binomial": _Kind(
        "mean, size",
        "mean > 0 and size > 0",
        lambda mean, size: mean > 0 and size > 0,
        lambda rng, shift, mean, size: rng.poisson(rng.gamma(size, mean * np.exp(shift) / size)),
    ),
    "fixed": _Kind("value", "any value", lambda _: True, lambda rng, shift, value: value + shift),
}


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: tuple[float, ...]

    def draw(self, rng: np.random.Generator, shift: Floats) -> Floats:
        """One value for each entry of `shift`, which moves the mean, its logit or its log."""
        return np.asarray(_KINDS[self.kind].draw(rng, shift, *self.arguments), dtype=float)


def parse_distribution(text: str, key: str) -> Distribution:
    call = parse_call(text)
    if call is None:
        raise InputError(f"{key}: '{text}' is not a distribution. Write it like normal(0, 1).")
    if call.name not in _KINDS:
        raise InputError(
            f"{key}: unknown distribution '{call.name}'. {suggestion(call.name, _KINDS)}"
        )
    kind = _KINDS[call.name]
    form = f"{key}: write '{text}' as {call.name}({kind.arguments})"
    if call.keywords or not call.is_numeric:
        raise InputError(f"{form}, with plain numbers.")
    if len(call.positional) != len(kind.arguments.split(",")):
        raise InputError(f"{form}.")
    if not kind.allows(*call.positional):
        raise InputError(f"{form}, with {kind.requirement}.")
    return Distribution(call.name, call.positional)
