"""The posterior of Mason's case by importance sampling, which shares no code with any sampler.

The coefficient of `change` has a long tail to the left, which short chains can miss.
"""

import numpy as np
from mnarflow.core.types import Floats
from scipy import optimize, special, stats

from benchmarks import trials

Y = trials.mason().y
LEFT = np.isnan(Y[:, 1])
NAMES = ("Intercept", "time", "sigma", "sd[Intercept]", "dropout Intercept", "prev", "change")
NODES, WEIGHTS = special.roots_hermitenorm(24)


def log_posterior(rest: Floats, change: float) -> float:
    intercept, slope, log_sigma, log_sd, theta, prev = rest
    noise, shared = np.exp(2 * log_sigma), np.exp(2 * log_sd)
    first = Y[:, 0] - intercept - slope
    mean = intercept + 2 * slope + first * shared / (shared + noise)
    variance = shared + noise - shared**2 / (shared + noise)
    known = theta + (prev - change) * Y[:, 0]
    total = -0.5 * (first @ first / (shared + noise) + len(Y) * np.log(shared + noise))
    total -= 0.5 * ((Y[~LEFT, 1] - mean[~LEFT]) ** 2 / variance + np.log(variance)).sum()
    total += special.log_expit(-known[~LEFT] - change * Y[~LEFT, 1]).sum()
    unseen = mean[LEFT, None] + np.sqrt(variance) * NODES
    total += np.log(special.expit(known[LEFT, None] + change * unseen) @ WEIGHTS).sum()
    total += log_sigma + log_sd - (noise + shared) / 50 - (intercept**2 + slope**2) / 20_000
    return total - theta - 2 * np.logaddexp(0, -theta) - (prev**2 + change**2) / 8


def main() -> None:
    grid, start = np.arange(3.2, -3, -0.1), np.array([0, -1, 0, 0, 0, 0.0])
    drawn, log_weights = [], []
    steps, rng = 1e-3 * np.eye(6), np.random.default_rng(0)
    for change in grid:
        start = optimize.minimize(lambda rest, at: -log_posterior(rest, at), start, (change,)).x
        curvature = [
            [
                sum(
                    -s * t * log_posterior(start + s * a + t * b, change)
                    for s in (1, -1)
                    for t in (1, -1)
                )
                for a in steps
            ]
            for b in steps
        ]
        proposal = stats.multivariate_t(start, np.linalg.inv(np.array(curvature) / 4e-6), df=15)
        points = proposal.rvs(600, rng)
        densities = np.array([log_posterior(point, change) for point in points])
        log_weights.append(densities - proposal.logpdf(points))
        points[:, 2:4] = np.exp(points[:, 2:4])
        drawn.append(np.column_stack([points, np.full(len(points), change)]))
    values, mass = np.concatenate(drawn), special.softmax(np.concatenate(log_weights))
    means = mass @ values
    for name, mean, sd in zip(NAMES, means, np.sqrt(mass @ (values - means) ** 2), strict=True):
        print(f"{name}: mean {mean:.3f}, SD {sd:.3f}")
    print(f"P(change below 0.55) {mass[values[:, -1] < 0.55].sum():.3f}")


if __name__ == "__main__":
    main()
