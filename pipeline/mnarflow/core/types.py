"""The types of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Term = Callable[[], float]
"""A step in working out a log density, on vectors that it holds. It returns what it adds."""
