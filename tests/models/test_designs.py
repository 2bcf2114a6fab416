"""A design is built from a table of codes. formulaic, given the data themselves, is its peer."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from mnarflow.model.formula import Variable, parse_formula

SHAPE = (30, 4)


def variables():
    rng = np.random.default_rng(0)
    return {
        "visit": Variable(np.arange(4.0)[None], ("v1", "v2", "v10", "v3")),
        "arm": Variable(rng.integers(3, size=(30, 1)) * 1.0, ("placebo", "low", "high")),
        "site": Variable(rng.integers(2, size=SHAPE) * 1.0, ("b", "a", "unused")),
        "only": Variable(np.zeros((1, 1)), ("one",)),
        "time": Variable(np.array([[0.0, 1, 3, 6]])),
        "x": Variable(rng.normal(size=(30, 1))),
        "z": Variable(rng.normal(size=SHAPE)),
    }


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "0",
        "visit * (arm + x) + site",
        "0 + visit + visit:arm",
        "visit:arm",
        "0 + arm:visit:site",
        "x:arm + z:visit:arm",
        "time * x * z * arm",
        "arm:x:visit + visit + site:arm",
        "only * arm + only:x",
        "0 + only + time",
    ],
)
def test_a_design_is_the_one_that_formulaic_makes_from_the_data(text):
    formula, given, columns = parse_formula(text), variables(), {}
    for name, variable in given.items():
        flat = np.broadcast_to(variable.values, SHAPE).ravel()
        levels = variable.levels
        columns[name] = pd.Categorical.from_codes(flat.astype(int), levels) if levels else flat
    expected = formulaic.model_matrix(text, pd.DataFrame(columns))
    design = formula.design({name: given[name] for name in formula.factors}, SHAPE)
    assert list(design.names) == list(expected.columns)
    np.testing.assert_array_equal(design.matrix.reshape(expected.shape), expected.to_numpy())
