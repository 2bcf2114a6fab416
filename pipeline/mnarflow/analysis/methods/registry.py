"""The methods of sensitivity analysis, by the name that a config gives."""

from mnarflow.analysis.methods import by_rule
from mnarflow.analysis.methods.base import Method
from mnarflow.analysis.methods.completers import Completers
from mnarflow.analysis.methods.delta import Delta
from mnarflow.analysis.methods.imputation import Imputation
from mnarflow.analysis.methods.mixture import PatternMixture
from mnarflow.analysis.methods.partial_imputation import PartialImputation
from mnarflow.config.schema import keys_of

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Imputation,
        by_rule.JumpToReference,
        by_rule.CopyReference,
        by_rule.CopyIncrements,
        by_rule.LastMean,
        by_rule.Washout,
        by_rule.ReturnToBaseline,
        Delta,
        PatternMixture,
        PartialImputation,
        Completers,
    )
}


def register_method(kind: type[Method]) -> type[Method]:
    """For a plugin. A config may then name the method, and use its keys."""
    METHODS[kind.name] = kind
    keys = keys_of("analysis")
    keys["method"]["enum"].append(kind.name)
    keys.update(kind.schemas)
    return kind
