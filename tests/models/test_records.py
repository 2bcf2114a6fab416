"""Models reach kernels by address, so nothing may be misread, freed early or lost in silence."""

import gc
import pickle
import resource
from typing import Any, NamedTuple

import numba
import numpy as np
import psutil
import pytest
from mnarflow.inference.mcmc.target import Target
from mnarflow.kernels.records import Record
from mnarflow.model.joint import JointModel

from tests.models.cases import CASES
from tests.trials import simulated


class Inner(NamedTuple):
    table: Any
    flags: Any


class Outer(NamedTuple):
    count: int
    absent: Any
    inner: Inner
    weight: float
    indices: Any


@numba.njit
def read(record):
    table = record.inner.table
    numbers = record.count, record.weight, table[1, 2, 3], table[1].sum(), record.indices[2]
    return numbers, table.shape, record.inner.flags[1], record.absent is None


def test_a_kernel_reads_every_kind_of_field_after_the_caller_lets_go():
    inner = Inner(np.arange(24.0).reshape(2, 3, 4), np.array([False, True]))
    record = Record(Outer(-3, None, inner, 0.25, np.array([7, 8, 9], np.uint32)))
    del inner
    gc.collect()
    assert read(record) == ((-3, 0.25, 23.0, sum(range(12, 24)), 9), (2, 3, 4), True, True)


def test_a_strided_array_and_a_copy_are_refused():
    with pytest.raises(ValueError, match=r"Inner\.table is not contiguous"):
        Record(Inner(np.zeros((3, 3))[:, 0], None))
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Record(Inner(np.zeros(3), None)))


@pytest.mark.parametrize("family", ["probit", "binary", "ordinal", "poisson", "zinb"])
def test_discrete_chains_run_compiled(family):
    panel, spec, _ = simulated({"family": family, "mean": "arm"}, {"dropout": "y"}, n=40)
    assert Target(JointModel(panel, spec), 0).is_compiled


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_filter_that_runs_out_of_memory_gives_no_number():
    outcome, missingness, shape = CASES["probit-random"]
    outcome = outcome | {"random": "1 + time", "covariance": "ar1"}
    model = JointModel(*simulated(outcome, missingness, **shape)[:2])
    point = model.parameters.starting_point()[None]
    assert np.isfinite(Target(model, 0).gradients(point)[0]).all()
    target, before = Target(model, 12), resource.getrlimit(resource.RLIMIT_AS)  # Gigabytes.
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, before[1]))
    try:
        with pytest.raises(MemoryError, match="no room"):
            target.gradients(point)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
