from pathlib import Path

from mnarflow.run.by_products import by_product_pattern, put_back

DECLARED = [*plan.tables, *("imputed" for _ in plan.names("impute"))]


rule by_product:
    """A figure, or a table that no other rule declares, for a user's rule that reads it."""
    input:
        OUT / "report.html",
    output:
        OUT / "{path}",
    log:
        OUT / "logs/by_product/{path}.log",
    wildcard_constraints:
        path=by_product_pattern(plan.out, DECLARED),
    localrule: True
    run:
        put_back(plan.out, wildcards.path, Path(log[0]))
