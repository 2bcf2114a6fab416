"""What every worker needs. The fork server imports this once, and the workers inherit it."""

import gc

import distributed  # noqa: F401
from numba.core.registry import cpu_target

import mnarflow.run.steps  # noqa: F401
from mnarflow.inference.posterior import arviz

arviz()
cpu_target.target_context.refresh()
gc.freeze()
