"""Search for the size of trial that has a stated power.

A test's z statistic grows with the square root of the size, so the power at one size suggests the
next to try. Each is a scenario of its own, whose replicates are kept like any other's.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mnarflow.core.phrases import listing
from mnarflow.inference.job import digest
from mnarflow.simulation.scenario import Scenario
from mnarflow.simulation.summaries.power import joint_power, lacking_benefit

_MOST_SIZES = 8
_LONGEST_STEP = 4.0
_LARGEST_BLOCK = 20
"""A ratio such as 2:1 is kept exactly, and one such as 101:99 only nearly."""
_FEWEST = 3


def sizes_tried(
    scenario: Scenario, rows_of: Callable[[Scenario], pd.DataFrame | None]
) -> list[Scenario]:
    """Those of the search so far. `rows_of` gives a size's results, once it has them all."""
    if (goal := scenario.goal) is None:
        return [scenario]
    tried = [_resized(scenario, sum(scenario.design.sizes))]
    error = math.sqrt(goal.power * (1 - goal.power) / scenario.replicates)
    while (rows := rows_of(tried[-1])) is not None and len(tried) < _MOST_SIZES:
        power, _ = joint_power(rows, goal.hypotheses)
        if 0 <= power - goal.power <= 2 * error or {*goal.hypotheses} & {*lacking_benefit(rows)}:
            break
        critical = special.ndtri(1 - (scenario.graph.alpha if scenario.graph else 0.05) / 2)
        edge = 0.5 / scenario.replicates
        aim, found = critical + special.ndtri(np.clip([goal.power + error, power], edge, 1 - edge))
        step = np.clip((aim / max(found, 1e-3)) ** 2, 1 / _LONGEST_STEP, _LONGEST_STEP)
        following = _resized(scenario, min(step * sum(tried[-1].design.sizes), goal.most))
        if following.name in (each.name for each in tried):
            break
        tried.append(following)
    return tried


def _resized(scenario: Scenario, total: float) -> Scenario:
    """With the arms in the same ratio, and at least about so many subjects."""
    stated = np.array(scenario.design.sizes)
    block = stated // np.gcd.reduce(stated)
    if block.sum() <= _LARGEST_BLOCK:
        sizes = block * max(math.ceil(total / block.sum() - 1e-9), _FEWEST)
    else:
        sizes = np.maximum(np.ceil(stated * total / stated.sum() - 1e-9), _FEWEST)
    chosen = tuple(map(int, sizes))
    return replace(
        scenario,
        name=f"{scenario.name}-n{sum(chosen)}",
        design=replace(scenario.design, sizes=chosen),
        data_key=digest([scenario.data_key, chosen]),
        key=digest([scenario.key, chosen]),
        resized_from=scenario.name,
    )


def sample_size_table(scenarios: Iterable[Scenario], rows: pd.DataFrame) -> pd.DataFrame:
    """Every size that was tried. Of those that reach the goal, the smallest is `chosen`."""
    table = []
    for scenario in scenarios:
        replicates = rows[rows["scenario"] == scenario.name]
        if (goal := scenario.goal) is not None and len(replicates):
            power, mcse = joint_power(replicates, goal.hypotheses)
            is_false = bool({*goal.hypotheses} & {*lacking_benefit(replicates)})
            row: dict[str, object] = {"search": scenario.resized_from, "scenario": scenario.name}
            row["subjects"] = sum(scenario.design.sizes)
            row |= {"hypotheses": listing(goal.hypotheses, 100), "goal": goal.power}
            table.append(row | {"power": power, "power_mcse": mcse, "is_false": is_false})
    found = pd.DataFrame(table)
    if found.empty:
        return found
    enough = found["subjects"].where((found["power"] >= found["goal"]) & ~found["is_false"])
    return found.assign(chosen=enough == enough.groupby(found["search"]).transform("min"))
