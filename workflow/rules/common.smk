import re


def one_of(names):
    """A wildcard's constraint. With no names it matches nothing."""
    return "|".join(map(re.escape, names)) or "(?!)"


def posterior_for(stage):
    return lambda wildcards: OUT / f"models/{plan.model_of(stage, *wildcards)}/posterior.nc"
