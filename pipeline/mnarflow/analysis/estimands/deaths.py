"""How the visits after a death count. No strategy suits every trial, so none is ever assumed."""

from dataclasses import dataclass

import numpy as np

from mnarflow.analysis.estimands.strategies import cells_after_death, composite_cells
from mnarflow.config.estimand_spec import EstimandSpec
from mnarflow.core.errors import InputError
from mnarflow.core.phrases import counted, visit_name
from mnarflow.core.terms import COMPOSITE, DEATH
from mnarflow.core.types import Bools
from mnarflow.data.panel import Panel
from mnarflow.data.transform import as_modelled

DEATH_KEYS = ("strategies", "worst", "impute_after_death")
"""Those by which an analysis can state its own strategy for death."""


@dataclass(frozen=True, eq=False)
class Deaths:
    """`after` marks the cells (subject, visit) that follow a death. `worst` is as modelled."""

    after: Bools
    strategy: str | None = None
    worst: float = np.nan

    def by_visit(self, visit: int) -> "Deaths | None":
        """These, if anyone has died before that visit."""
        return self if self.after[:, visit].any() else None


def worst_asked(spec: EstimandSpec, panel: Panel) -> float:
    return np.nan if spec.worst is None else as_modelled(panel.transform, spec.worst, "worst")


def deaths_asked(spec: EstimandSpec, panel: Panel, last_visit: int) -> Deaths | None:
    """Those before an estimand's last visit, under its strategy if it states one."""
    worst = worst_asked(spec, panel)
    # A rule's `better` is of the share who meet it, and not of the outcome.
    better = panel.better if spec.responder else spec.better or panel.better
    if spec.worst is not None and better and panel.observed.any():
        side = "higher" if worst > np.nanmean(panel.y) else "lower"
        if side == better:
            raise InputError(
                f"worst: {spec.worst:g} is better than the average outcome, as {better} "
                "values are better, so each of its events would count as a success. Correct it."
            )
    strategy = spec.strategies.get(DEATH)
    is_undirected = spec.responder and not (spec.better or panel.better)
    has_failures = composite_cells(spec, panel)[:, last_visit].any() or (
        strategy == COMPOSITE and panel.after_death[:, last_visit].any()
    )
    if is_undirected and has_failures:
        raise InputError(
            "a composite event counts on the rule's bad side, and nothing says which that is. Say "
            "whether higher or lower outcomes are better, under data.better."
        )
    if strategy is None and spec.dropouts == "non_responders":
        strategy = "composite"  # The dead have dropped out.
    return Deaths(cells_after_death(spec, panel), strategy, worst).by_visit(last_visit)


def unstated(panel: Panel, after: Bools, visit: int, estimand: str) -> InputError:
    """The refusal to go on without a strategy, with the counts by arm and the choices."""
    counts = np.bincount(panel.arm[after[:, visit]], minlength=len(panel.arms))
    by_arm = ", ".join(f"{count} in {arm}" for arm, count in zip(panel.arms, counts, strict=True))
    when = f"before {visit_name(panel.visits[visit])}"
    if panel.planned_exposure is not None:
        when = "during the planned follow-up"
    return InputError(
        f"{counted(counts.sum(), 'subject')} died {when} ({by_arm}), and the estimand does not say "
        f"how they count. State it, as in `estimands: {{{estimand}: {{strategies: {{death: "
        "hypothetical}}}`. The choices are hypothetical, which imputes them as if they had lived; "
        "composite, which gives them the outcome `worst`, counts them as failures or, under "
        "`measure: win_odds`, ranks them last; and "
        "while_alive, which compares survivors and so is not a randomised comparison."
    )


def death_warnings(panel: Panel) -> list[str]:
    if not (count := panel.after_death[:, -1].sum()):
        return []
    return [
        f"{counted(count, 'subject')} died before the last visit. The models' own tables by visit "
        "take their later visits as missing values, and so describe a trial in which they had "
        "lived. An estimand follows its strategy for death."
    ]
