"""What a scenario uses whose results have changed since the first release.

These join the name of its folder of replicates, so that earlier ones are kept and not mixed in.
"""

from mnarflow.analysis.methods.imputation import Imputation
from mnarflow.config.spec import OutcomeSpec
from mnarflow.model.clusters import randomised_clusters
from mnarflow.plan.plan import Plan
from mnarflow.simulation.scenario import Scenario


def revisions_of(scenario: Scenario, plan: Plan) -> dict[str, str]:
    revisions: dict[str, str] = {}
    for job in plan.jobs.values():
        revisions |= job.model.revisions
    if any(each.spec.responder or each.criteria.multiplicity for each in plan.questions):
        revisions["questions"] = "2"
    for method in plan.analyses.values():
        job = plan.jobs[method.model]
        # That release pooled by Rubin's rules, unless told to, for the default family alone.
        if job.spec.outcome.family != OutcomeSpec.family:
            revisions["sensitivity analyses"] = "2"
        if isinstance(method, Imputation):
            revisions["completed sets"] = "2"
            if randomised_clusters(plan.panel) is not None:
                revisions["cluster variance"] = "2"
    if plan.panel.planned_exposure is not None:
        revisions["withdrawals"] = "2"
    if any(spec.by_arm_sizes for spec in scenario.config.outcomes.values()):
        revisions["unequal arms"] = "2"
    if "fixed" in scenario.truth.spec.outcome.priors.get("corr", ""):
        revisions["fixed correlations"] = "2"
    return revisions
