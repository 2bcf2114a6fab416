"""The missingness half of a joint model: logistic regressions on at-risk rows."""

from mnarflow.missingness.model import Missingness

__all__ = ["Missingness"]
