"""The integers by which kernels are told what to compute. Importing them does not load numba."""

PRIORS = (
    "flat",
    "normal",
    "student_t",
    "logistic",
    "inv_gamma",
    "log_normal",
    "symmetric_beta",
    "chi",
)
FLAT, NORMAL, STUDENT_T, LOGISTIC, INVERSE_GAMMA, LOG_NORMAL, SYMMETRIC_BETA, CHI = range(8)

COVARIANCES = ("independent", "ar1", "ar2", "unstructured")
INDEPENDENT, AR1, AR2, UNSTRUCTURED = range(4)
COMPOUND_SYMMETRY, TOEPLITZ, ANTE_DEPENDENCE, POWER = range(4, 8)
"""Those above `UNSTRUCTURED` are patterns of correlations, made without a factor."""

IDENTITY, SQUARE, HINGE, BELOW, HIGH, STEP = range(6)
"""`STEP` is `HIGH` of a value whose integral is split at the knot."""
FAR = 1e100
"""The outer ends of a cut value's first and last pieces."""

PROBIT, POISSON, NEGATIVE_BINOMIAL, INTERVAL = range(4)
OPEN_END = -1
RESCALE_EVERY = 6
"""The forward filter rescales a subject's states after this many visits."""

LOGIT_LINK, PROBIT_LINK, ROBIT_LINK, CLOGLOG_LINK, LOGLOG_LINK = range(5)
"""The noise of an `INTERVAL` emission. The last is the mirror image of the one before."""
T_TERMS = 24
"""The length of the polynomial for the tail of the robit link's t."""

LEVEL, VALUE, SLOPE = range(3)
"""What a term of a joint model's hazard multiplies: 1, the current value, or its slope."""
