"""A small case of each family, covariance and missingness kind: outcome, missingness, shape."""

MEAN = "time + arm + x"
DROPOUT = {"dropout": "prev + y"}
BOTH = {"dropout": "arm + prev + y", "intermittent": "y"}
SEQUENTIAL = {"sequential": "n_missed + prev + y"}
SHARED = {"dropout": "prev + subject_effect"}


def outcome(family, covariance, **more):
    return {"family": family, "mean": MEAN, "covariance": covariance, **more}


CASES = {
    "normal-independent": (outcome("normal", "independent"), {"dropout": "y + square(y)"}, {}),
    "normal-one-visit": ({"mean": "x"}, {"dropout": "y"}, {"visits": 1}),
    "normal-ar1": (outcome("normal", "ar1"), BOTH, {"baseline": True}),
    "normal-ar2": (outcome("normal", "ar2"), SEQUENTIAL, {}),
    "normal-unstructured": (
        outcome("normal", "unstructured"),
        {"dropout": "prev + change:arm"},
        {},
    ),
    "normal-by-arm": (
        outcome("normal", "unstructured", covariance_by="arm"),
        DROPOUT,
        {"visits": 3},
    ),
    "normal-hinge": (outcome("normal", "ar1"), {"dropout": "hinge(y, 0.2) + below(y, 0.2)"}, {}),
    "normal-high": (outcome("normal", "ar1"), {"dropout": "high(y, 0.3) + lag(2)"}, {}),
    "normal-high-twice": (
        outcome("normal", "ar1"),
        {"sequential": "high(prev, 0) + high(y, 0.3) + y"},
        {"visits": 3},
    ),
    "t-high": (outcome("student_t", "ar1"), {"dropout": "high(y, 0.3)"}, {"visits": 3}),
    "normal-random": (outcome("normal", "independent", random="1 + time"), SHARED, {}),
    "normal-centres": (
        outcome("normal", "ar1", random="1", random_by="cluster"),
        DROPOUT,
        {"clusters": 3},
    ),
    "t-unstructured": (outcome("student_t", "unstructured"), BOTH, {"visits": 3}),
    "t-random": (
        outcome("student_t", "independent", random="1"),
        {"dropout": "y + subject_effect"},
        {},
    ),
    "probit-ar1": (outcome("probit", "ar1"), {**SEQUENTIAL, "by_visit": True}, {"clusters": 3}),
    "probit-independent": (outcome("probit", "independent"), {"sequential": "y + missed(1)"}, {}),
    "probit-random": (outcome("probit", "independent", random="1 + time"), SHARED, {}),
    "probit-long": (outcome("probit", "ar1", random="1"), {"dropout": "lag(2) + y"}, {"visits": 8}),
    "probit-unstructured": (outcome("probit", "unstructured"), BOTH, {"visits": 3}),
    "probit-unstructured-random": (
        outcome("probit", "unstructured", random="1"),
        DROPOUT,
        {"visits": 3, "clusters": 3},
    ),
    "poisson-ar1": (outcome("poisson", "ar1"), BOTH, {"visits": 3}),
    "poisson-random": (outcome("poisson", "none", random="1"), SHARED, {"clusters": 3}),
    "negative-binomial": (outcome("negative_binomial", "none", random="1"), DROPOUT, {}),
    "zip": (outcome("zip", "ar1", zero="arm"), {"dropout": "high(prev, 1) + high(y, 1)"}, {}),
    "zinb": (outcome("zinb", "independent"), {"sequential": "y"}, {"visits": 3}),
    "transition": (
        {"family": "poisson_transition", "mean": "arm + log_prev_rate"},
        BOTH,
        {"visits": 3, "clusters": 4, "baseline": True},
    ),
    "transition-random": (
        {"family": "poisson_transition", "mean": "visit + log_prev_rate", "random": "1"},
        SHARED,
        {"visits": 3},
    ),
}

BY_ARM = {"covariance_by": "arm"}
LKJ = {"priors": {"rho": "lkj(2)"}}
CONSTRAINED = {"mean": "visit * arm + x", "constrained": True}
THREE = {"visits": 3}

# The joint-distribution test steps by the prior's width, which must not dwarf the posterior's.
CLOSE_CUTS = {"priors": {"cut": "normal(0, 0.5)"}}
LINK_CASES = {
    "binary-logit": (outcome("binary", "none", random="1"), BOTH, THREE),
    "binary-probit": (outcome("binary", "none", link="probit"), SEQUENTIAL, {"clusters": 3}),
    "binary-robit": (outcome("binary", "none", link="robit", df=2.5, random="1"), SHARED, {}),
    "binary-cloglog": (outcome("binary", "ar1", link="cloglog"), DROPOUT, THREE),
    "ordinal-logit": (outcome("ordinal", "none", random="1", levels=[0, 1, 2, 3]), BOTH, THREE),
    "ordinal-probit": (
        outcome("ordinal", "none", link="probit", levels=[*range(-3, 8)], **CLOSE_CUTS),
        {"sequential": "high(prev, 5) + high(y, 6)"},
        {"visits": 3, "clusters": 3},
    ),
    "ordinal-robit": (
        outcome("ordinal", "none", link="robit", random="1", levels=[0, 1, 2, 3, 4], **CONSTRAINED),
        SHARED,
        THREE,
    ),
    "ordinal-cloglog": (
        outcome("ordinal", "ar1", link="cloglog", levels=[0, 1, 2, 3], **CLOSE_CUTS),
        DROPOUT,
        THREE,
    ),
}

SKEWED_CASES = {
    "skewed-unstructured": (outcome("skewed", "unstructured", **BY_ARM), BOTH, THREE),
    "skewed-random": (
        outcome("skewed", "ar1", random="1 + time"),
        {"dropout": "y + subject_effect"},
        {"clusters": 3},
    ),
    "skewed-high": (
        outcome("skewed", "toeplitz", **LKJ),
        {"sequential": "high(y, 0.3) + prev"},
        THREE,
    ),
}

WIDE_CASES = {
    "wide-zinb": (outcome("zinb", "ar1", random="1"), DROPOUT, THREE),
    "wide-ordinal": (outcome("ordinal", "ar1", random="1", levels=[0, 1, 2, 3]), SHARED, THREE),
    "wide-slope": (outcome("negative_binomial", "none", random="1 + time"), DROPOUT, THREE),
}

FURTHER_CASES = {
    "compound_symmetry": (outcome("normal", "compound_symmetry", **BY_ARM), BOTH, {}),
    "toeplitz": (outcome("student_t", "toeplitz", **BY_ARM, **LKJ), DROPOUT, {"visits": 6}),
    "ante_dependence": (outcome("normal", "ante_dependence", random="1"), SHARED, {}),
    "spatial_power": (outcome("normal", "spatial_power", **BY_ARM), SEQUENTIAL, {}),
    "ar1_heterogeneous": (outcome("student_t", "ar1_heterogeneous"), DROPOUT, {}),
    "compound_symmetry_heterogeneous": (
        outcome("normal", "compound_symmetry_heterogeneous"),
        DROPOUT,
        {},
    ),
    "toeplitz_heterogeneous": (outcome("normal", "toeplitz_heterogeneous", **LKJ), DROPOUT, {}),
    "ante_dependence_heterogeneous": (
        outcome("normal", "ante_dependence_heterogeneous", **BY_ARM),
        DROPOUT,
        {},
    ),
    "spatial_power_heterogeneous": (
        outcome("student_t", "spatial_power_heterogeneous", random="1 + time"),
        DROPOUT,
        {},
    ),
    "probit-compound_symmetry": (outcome("probit", "compound_symmetry"), DROPOUT, THREE),
    "probit-toeplitz": (outcome("probit", "toeplitz", **LKJ), DROPOUT, THREE),
    "probit-ante_dependence": (outcome("probit", "ante_dependence", random="1"), BOTH, THREE),
    "probit-spatial_power": (outcome("probit", "spatial_power"), DROPOUT, THREE),
    **LINK_CASES,
    **WIDE_CASES,
    **SKEWED_CASES,
    "constrained": (outcome("normal", "unstructured", **BY_ARM, **CONSTRAINED), DROPOUT, THREE),
    "constrained-zip": (outcome("zip", "none", zero="arm", **CONSTRAINED), DROPOUT, THREE),
}
"""Patterned covariances, further links and the constrained model. Their slow tests are long."""
