"""Priors, grids of priors and simulated distributions are all written as `name(arguments)`."""

import pytest
from mnarflow.config.model_grid import missingness_specs
from mnarflow.core.calls import Call, parse_call
from mnarflow.core.errors import InputError
from mnarflow.model.priors import parse_prior
from mnarflow.simulation.designs.distributions import parse_distribution


def grid(priors):
    specs = missingness_specs("m", {"dropout": "y", "priors": {"y": priors}})
    return {spec.name: spec.grid_point.value for spec in specs}


def distribution(text):
    return parse_distribution(text, "x")


@pytest.mark.parametrize(
    ("text", "call"),
    [
        ("flat", Call("flat")),
        (" normal( −1, +.5e1 ) ", Call("normal", (-1, 5))),
        ("normal(-05, 1e-05, lower=0)", Call("normal", (-5, 1e-5), (("lower", 0),))),
        ("normal(0, 1", None),
        ("os.getcwd()", None),
    ],
)
def test_forms(text, call):
    assert parse_call(text) == call


@pytest.mark.parametrize(
    ("priors", "points"),
    [
        ("fixed([-0.50, 0, 1.0])", {"m_y_-0.5": -0.5, "m_y_0": 0, "m_y_1": 1}),
        ("fixed([−1, 1])", {"m_y_-1": -1, "m_y_1": 1}),
        ("normal(0, sd=[2, 5])", {"m_y_normal_0_sd_2": 2, "m_y_normal_0_sd_5": 5}),
        (["normal(0, 3)", "fixed(7)"], {"m_y_normal_0_3": 1, "m_y_7": 2}),
    ],
)
def test_a_grid_is_named_and_placed_by_value(priors, points):
    assert grid(priors) == points


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (parse_prior, "normal(0, 1", "is not a prior"),
        (parse_prior, "norml(0, 1)", "Did you mean 'normal'"),
        (parse_prior, "normal(0, 1/2)", "only plain numbers"),
        (parse_prior, "normal(True, 1)", "only plain numbers"),
        (parse_prior, "normal(0, 1, sd=2)", "cannot take 'sd'"),
        (parse_prior, "normal(0)", "wrong number of arguments"),
        (distribution, "normal 0 1", "is not a distribution"),
        (distribution, "normal(0, 1e999)", r"as normal\(mean, sd\), with plain numbers"),
        (distribution, "bernoulli(2)", "with 0 < p < 1"),
        (grid, "fixed([])", "is not a grid"),
        (grid, "fixed([a, b])", "is not a grid"),
        (grid, "normal([0, 1], [1, 2])", "is not a grid"),
        (grid, ["fixed(0)", "fixed(1"], r"missingness\.m\.priors\.y: 'fixed\(1' is not a prior"),
    ],
)
def test_message(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
