"""Priors as the config writes them. They are parsed, never run."""

import math
from dataclasses import dataclass
from typing import Any

from mnarflow.core.calls import Call, parse_call
from mnarflow.core.errors import InputError, suggestion

ARGUMENTS: dict[str, tuple[str, ...]] = {
    "normal": ("mean", "sd"),
    "student_t": ("df", "mean", "sd"),
    "logistic": ("mean", "scale"),
    "half_normal": ("sd",),
    "log_normal": ("mean", "sd"),
    "uniform": ("a", "b"),
    "inv_gamma": ("shape", "scale"),
    "lkj": ("eta",),
    "fixed": ("value",),
    "jeffreys": (),
    "g_prior": (),
    "flat": (),
}
_POSITIVE = {"sd", "df", "scale", "shape", "eta"}
_UNBOUNDED = {"lkj", "fixed", "jeffreys", "g_prior"}


@dataclass(frozen=True)
class Prior:
    kind: str
    arguments: tuple[float, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf

    def __str__(self) -> str:
        return self.written(digits=4)

    def written(self, digits: int = 15) -> str:
        """The prior in one spelling, so that spacing and 1.0 for 1 change no hash."""
        parts = [f"{argument + 0.0:.{digits}g}" for argument in self.arguments]
        bounds = {"lower": self.lower, "upper": self.upper}
        parts += [f"{key}={at:.{digits}g}" for key, at in bounds.items() if math.isfinite(at)]
        return f"{self.kind}({', '.join(parts)})" if parts else self.kind

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.lower, self.upper
        if self.kind in ("half_normal", "log_normal", "inv_gamma", "chi"):
            lower = max(lower, 0.0)
        if self.kind == "uniform":
            lower, upper = max(lower, self.arguments[0]), min(upper, self.arguments[1])
        return lower, upper

    def distribution(self) -> Any:
        """The SciPy distribution before any bounds, or None where there is no proper one."""
        from scipy import stats

        a, b, c = (*self.arguments, 0.0, 0.0, 0.0)[:3]
        makers = {
            "normal": lambda: stats.norm(a, b),
            "student_t": lambda: stats.t(a, b, c),
            "logistic": lambda: stats.logistic(a, b),
            "half_normal": lambda: stats.halfnorm(0, a),
            "log_normal": lambda: stats.lognorm(b, scale=math.exp(a)),
            "uniform": lambda: stats.uniform(a, b - a),
            "inv_gamma": lambda: stats.gengamma(a, -2, scale=math.sqrt(b)),
            "symmetric_beta": lambda: stats.beta(a, a, -1, 2),
            "chi": lambda: stats.chi(a),
        }
        return makers[self.kind]() if self.kind in makers else None


def parse_prior(text: str) -> Prior:
    call = parse_call(str(text))
    if call is None:
        raise InputError(f"'{text}' is not a prior. Write one such as \"normal(0, 1)\", in quotes.")
    if call.name not in ARGUMENTS:
        raise InputError(f"'{call.name}' is not a known prior. {suggestion(call.name, ARGUMENTS)}")
    given = _arguments_by_name(call, text)
    bounds = given.get("lower", -math.inf), given.get("upper", math.inf)
    prior = Prior(call.name, tuple(given[name] for name in ARGUMENTS[call.name]), *bounds)
    if prior.support[0] >= prior.support[1]:
        raise InputError(
            f"The prior '{text}' allows no value. Put its lower bound below its upper."
        )
    return prior


def _arguments_by_name(call: Call, text: str) -> dict[str, float]:
    names = ARGUMENTS[call.name]
    usage = f"Write {call.name}({', '.join(names)})." if names else f"Write {call.name} alone."
    given = dict(zip(names, call.positional, strict=False))
    allowed = names if call.name in _UNBOUNDED else (*names, "lower", "upper")
    for keyword, number in call.keywords:
        if keyword not in allowed or keyword in given:
            raise InputError(f"The prior '{text}' cannot take '{keyword}'. {usage}")
        given[keyword] = number
    if not call.is_numeric:
        raise InputError(
            f"The prior '{text}' may hold only plain numbers. Write the number itself."
        )
    if len(call.positional) > len(names) or not set(names) <= set(given):
        raise InputError(f"The prior '{text}' has the wrong number of arguments. {usage}")
    for name in names:
        if name in _POSITIVE and given[name] <= 0:
            raise InputError(f"In the prior '{text}', {name} must be above 0. {usage}")
    return given
