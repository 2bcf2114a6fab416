"""Covariance structures in SAS's parameters, with their first and second derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mnarflow.core.types import Floats
from mnarflow.inference.reml.failure import RemlFailure

HETEROGENEOUS = "_heterogeneous"
_CORRELATIONS = ("ar1", "compound_symmetry", "toeplitz", "ante_dependence", "spatial_power")
STRUCTURES = (
    "unstructured",
    "independent",
    "ar2",
    *_CORRELATIONS,
    *(name + HETEROGENEOUS for name in _CORRELATIONS),
)


class Structure(ABC):
    """A matrix as a function of its parameters θ: first the variances, then any correlations."""

    is_linear = False

    def __init__(self, variances: Sequence[str], correlations: Sequence[str] = ()) -> None:
        self.names = (*variances, *correlations)
        self.is_variance = np.arange(len(self.names)) < len(variances)
        # SAS's parameter is θ to this power, which is 1 except for a spatial correlation.
        self.power = np.ones(len(self.names))
        self.must_be_positive = np.zeros(len(self.names), bool)

    @abstractmethod
    def start(self, variances: Floats, correlation: float) -> Floats:
        """A valid θ from each visit's variance and a positive correlation of adjacent visits."""

    @abstractmethod
    def matrix(self, theta: Floats) -> Floats:
        """The matrix (..., visit, visit) at θ (..., parameter)."""

    @abstractmethod
    def slopes(self, theta: Floats) -> Floats:
        """First derivatives, which broadcast to (..., parameter, visit, visit)."""

    @abstractmethod
    def curvatures(self, theta: Floats) -> Floats:
        """Second derivatives (parameter, parameter, visit, visit) at one θ."""

    def sas_curvatures(self, theta: Floats) -> Floats:
        """Second derivatives by SAS's parameters, in the units of θ, eq. (10)."""
        curvatures = self.curvatures(theta)
        for h in np.flatnonzero(self.power != 1):
            curvatures[h, h] += (1 - self.power[h]) / theta[h] * self.slopes(theta)[h]
        return curvatures


class Linear(Structure):
    """Σ θ_h B_h, for a `basis` B (parameter, visit, visit)."""

    is_linear = True

    def __init__(self, names: Sequence[str], basis: Sequence[Floats]) -> None:
        super().__init__(names)
        self.basis = np.array(basis, dtype=float)

    def nearest(self, matrix: Floats) -> Floats:
        """The θ whose matrix is closest to this one, by least squares."""
        flat = self.basis.reshape(len(self.basis), -1)
        return np.linalg.lstsq(flat.T, matrix.ravel())[0]

    def start(self, variances: Floats, correlation: float) -> Floats:
        sds = np.sqrt(variances)
        if len(self.names) <= len(sds):
            sds = np.full(len(sds), np.sqrt(variances.mean()))
        return self.nearest(np.outer(sds, sds) * correlation ** _distances(np.arange(len(sds))))

    def matrix(self, theta: Floats) -> Floats:
        flat = theta @ self.basis.reshape(len(self.basis), -1)
        return flat.reshape(*theta.shape[:-1], *self.basis.shape[1:])

    def slopes(self, theta: Floats) -> Floats:
        return self.basis

    def curvatures(self, theta: Floats) -> Floats:
        return np.zeros((len(self.basis), *self.basis.shape))


class Product(Structure):
    """Each entry is Π θ_h ^ e_h, for `exponents` e (parameter, visit, visit), eq. (1)."""

    def __init__(self, variances: dict[str, Floats], correlations: dict[str, Floats]) -> None:
        super().__init__(list(variances), list(correlations))
        self.exponents = np.array([*variances.values(), *correlations.values()], dtype=float)

    def start(self, variances: Floats, correlation: float) -> Floats:
        theta = np.full(len(self.names), correlation)
        theta[self.is_variance] = variances if self.is_variance.sum() > 1 else variances.mean()
        return theta

    @staticmethod
    def _off_zero(theta: Floats) -> Floats:
        """θ with any zero made tiny, as the derivatives divide by it."""
        return np.where(theta == 0, 1e-50, theta)[..., None, None]

    def matrix(self, theta: Floats) -> Floats:
        return (self._off_zero(theta) ** self.exponents).prod(axis=-3)

    def slopes(self, theta: Floats) -> Floats:
        return self.matrix(theta)[..., None, :, :] * self.exponents / self._off_zero(theta)

    def curvatures(self, theta: Floats) -> Floats:
        divisor = self._off_zero(theta)
        ratios = self.exponents / divisor
        products = ratios[:, None] * ratios
        same = np.arange(len(theta))
        products[same, same] = ratios * (self.exponents - 1) / divisor
        return self.matrix(theta) * products


class SecondOrder(Structure):
    """σ² F F', where F⁻¹ = I − α₁ S − α₂ S² and S shifts by one visit, eq. (2)."""

    def __init__(self, size: int) -> None:
        super().__init__(["var"], ["alpha1", "alpha2"])
        self.shifts = np.stack([np.eye(size, k=-1), np.eye(size, k=-2)])

    def start(self, variances: Floats, correlation: float) -> Floats:
        return np.array([variances.mean() * (1 - correlation**2), correlation, 0.0])

    def _factor(self, theta: Floats) -> Floats:
        identity = np.eye(self.shifts.shape[1])
        return np.linalg.inv(identity - np.tensordot(theta[..., 1:], self.shifts, 1))

    def matrix(self, theta: Floats) -> Floats:
        factor = self._factor(theta)
        return theta[..., 0, None, None] * factor @ factor.mT

    def slopes(self, theta: Floats) -> Floats:
        factor = self._factor(theta)[..., None, :, :]
        square = factor @ factor.mT
        half = theta[..., 0, None, None, None] * factor @ self.shifts @ square
        return np.concatenate([square, half + half.mT], axis=-3)

    def curvatures(self, theta: Floats) -> Floats:
        factor = self._factor(theta)
        square, lagged = factor @ factor.T, factor @ self.shifts
        half = np.zeros((3, 3, *square.shape))
        half[0, 1:] = half[1:, 0] = lagged @ square
        # Powers of S commute, so the second derivative of F has two equal terms.
        half[1:, 1:] = theta[0] * lagged[:, None] @ (2 * lagged @ square + square @ lagged.mT)
        return half + half.mT


class Unstructured(Linear):
    """Every variance and covariance, row by row, as SAS's UN."""

    def __init__(self, labels: Sequence[str]) -> None:
        names, basis = [], []
        for row, label in enumerate(labels):
            for column in range(row + 1):
                names.append(f"var[{label}]" if row == column else f"cov[{labels[column]},{label}]")
                entry = np.zeros((len(labels), len(labels)))
                entry[row, column] = entry[column, row] = 1
                basis.append(entry)
        super().__init__(names, basis)


def make_structure(name: str, visits: Sequence[str], times: Floats) -> Structure:
    """The structure of this name. Only spatial power reads `times`; other lags count visits."""
    if name not in STRUCTURES:
        raise ValueError(f"REML has no covariance '{name}'. Use one of: {', '.join(STRUCTURES)}.")
    size = len(visits)
    identity, ones, lags = np.eye(size), np.ones((size, size)), _distances(np.arange(size))
    if name == "unstructured":
        return Unstructured(visits)
    if name == "independent":
        return Linear(["var"], [identity])
    if size == 1:
        raise RemlFailure("one visit cannot identify a correlation")
    if name == "ar2":
        return SecondOrder(size)
    if name == "compound_symmetry":
        return Linear(["cov", "residual"], [ones, identity])
    if name == "toeplitz":
        names = ["var", *(f"cov[lag {lag}]" for lag in range(1, size))]
        return Linear(names, [lags == lag for lag in range(size)])
    variances: dict[str, Floats] = {"var": ones}
    if name.endswith(HETEROGENEOUS):
        variances = {
            f"var[{visit}]": np.add.outer(row, row) / 2
            for visit, row in zip(visits, identity, strict=True)
        }
    correlation = name.removesuffix(HETEROGENEOUS)
    if correlation == "spatial_power":
        return _spatial_power(variances, np.asarray(times, dtype=float))
    return Product(variances, _correlation_exponents(correlation, visits))


def _correlation_exponents(name: str, visits: Sequence[str]) -> dict[str, Floats]:
    position = np.arange(len(visits))
    lags = _distances(position)
    if name == "ar1":
        return {"rho": lags}
    if name == "compound_symmetry":
        return {"rho": 1.0 * (lags > 0)}
    if name == "toeplitz":
        return {f"rho[lag {lag}]": 1.0 * (lags == lag) for lag in position[1:]}
    # Ante-dependence: a pair's correlation is the product of those of the steps between them.
    return {
        f"rho[{visits[step]},{visits[step + 1]}]": _distances(1 * (position > step))
        for step in range(len(visits) - 1)
    }


def _spatial_power(variances: dict[str, Floats], times: Floats) -> Product:
    """Spatial power, with θ the correlation over the shortest gap so that time's units cancel."""
    shortest = np.diff(np.sort(times)).min()
    if not shortest > 0:
        raise RemlFailure("spatial power needs a different time for every visit")
    structure = Product(variances, {"rho": _distances(times) / shortest})
    structure.power[-1] = 1 / shortest
    structure.must_be_positive[-1] = True
    return structure


def _distances(points: np.ndarray) -> Floats:
    return np.abs(np.subtract.outer(points, points)).astype(float)
