"""The distribution of t = z / ‖s‖ when the error z and the scores s are jointly normal.

The test rejects when Q = z² − c²‖s‖² is positive. Q is λ₀X₀ − Σ λⱼXⱼ for independent
chi-squared(1) variables, and everything below needs only
det(I + t c²Σ) (1 − t v(t)) = (1 − tλ₀) Π(1 + tλⱼ), so no eigenvalue is found anew for each c.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, special

from skassess._exact._spectrum import Spectrum
from skassess._typing import FloatArray

_STEP = 0.1


@dataclass(frozen=True, eq=False)
class TLaw:
    """z ~ N(``shift``, 1); the scores have covariance ``scores``, and ``cross`` with z.

    Their ``means`` are 0 unless a false null is imposed on the residuals.
    """

    scores: Spectrum
    cross: FloatArray
    shift: float = 0.0
    means: FloatArray | None = None

    def tail(self, critical: float, alternative: str) -> float:
        """P(|t| > c), P(t > c) or P(t < −c)."""
        if alternative == "two-sided":
            return self._outside(critical, 0) if critical > 0 else 1.0
        side = 1 if alternative == "greater" else -1
        if abs(critical) < 1e-6:
            return float(special.ndtr(side * self.shift))
        if critical < 0:
            return 1 - self._outside(-critical, -side)
        return self._outside(critical, side)

    def _tilted(self, t: complex, c: float) -> tuple[complex, complex]:
        """log det(I + t c²Σ), and v(t): the variance of z under the weight exp(−t c²‖s‖²/2)."""
        s = t * c * c
        log_det, solved = self.scores.resolve(s, self.cross[:, None])
        return log_det, 1 - s * (self.cross @ solved[:, 0])

    def _moved(self, t: complex, c: float) -> tuple[complex, complex]:
        """Under the same weight: z's mean, and what the scores' means add to its logarithm."""
        if self.means is None:
            return self.shift, 0.0
        s = t * c * c
        solved = self.scores.resolve(s, self.means[:, None])[1][:, 0]
        return self.shift - s * (self.cross @ solved), -s * (self.means @ solved) / 2

    def _root(self, c: float) -> float:
        """1/λ₀, or infinity when Q has no positive eigenvalue."""

        def gap(t: float) -> float:
            return 1 - t * self._tilted(t, c)[1].real

        low, high = 0.5, 2.0  # v(t) <= 1, so the root is at least 1
        while gap(high) > 0:
            low, high = high, 4 * high
            if high > 1e11:
                return math.inf
        return float(optimize.brentq(gap, low, high, rtol=1e-14))

    def _outside(self, c: float, side: int) -> float:
        """P(Q > 0), or its part in which z has the sign ``side``."""
        root = self._root(c)
        if self.means is not None and math.isinf(root):
            return 0.0  # the means are a value that the errors can take, so Q is never positive
        if self.shift:
            rate = self._noncentral(c, root, side)
        else:
            rate = self._central(c, root) / (2 if side else 1)
        return min(1.0, max(0.0, rate))

    def _central(self, c: float, root: float) -> float:
        """Craig's integral, (2/π) ∫ Π(1 + λⱼ/(λ₀ sin²θ))^(−½) dθ.

        With 1/sin θ = cosh u the integrand is even and smooth in u, so the midpoint rule
        converges geometrically, however small the λⱼ are.
        """
        if math.isinf(root):
            return 0.0
        total = 0.0
        for u in np.arange(_STEP / 2, 25, _STEP):
            t = root * math.cosh(u) ** 2
            log_det, variance = self._tilted(t, c)
            ratio = (t * variance.real - 1) / math.sinh(u) ** 2
            term = math.exp(-log_det.real / 2) / math.sqrt(ratio) / math.cosh(u) if ratio > 0 else 0
            total += term
            if term <= 1e-11 * total:
                break
        return 2 / math.pi * _STEP * total

    def _noncentral(self, c: float, root: float, side: int) -> float:
        """Imhof's inversion, on a path that avoids its slowly fading oscillation.

        The path rises from the saddle point on the real axis, then leans right, where the
        moment generating function decays.
        """

        def log_mgf(t: complex) -> complex:
            log_det, variance = self._tilted(t, c)
            gap = 1 - t * variance
            mean, log_weight = self._moved(t, c)
            return log_weight - (log_det + np.log(gap)) / 2 + t * mean**2 / (2 * gap)

        reach = 1 / (c * c * self.scores.trace)
        if any(log_mgf(-reach * 0.5**k).real < -25 for k in range(1, 12)):
            return float(side * self.shift >= 0)  # Chernoff: Q < 0 has no chance worth counting
        top = min(root, 1e6)
        start = math.exp(
            optimize.minimize_scalar(
                lambda x: log_mgf(math.exp(x)).real - x,
                bounds=(-30, math.log(top * 0.999)),
                method="bounded",
            ).x
        )
        # Q > 0 is two cones, told apart by the sign of the coordinate that belongs to λ₀.
        lean = 0.0
        if side and math.isfinite(root):
            s = root * c * c
            solved = self.scores.resolve(s, self.cross[:, None])[1][:, 0]
            spread = math.sqrt(1 - s * (self.cross @ solved + solved @ solved))
            lean = side * self._moved(root, c)[0].real / spread

        def value(t: complex) -> complex:
            log_value = log_mgf(t)
            if side and math.isfinite(root):
                log_value += special.log_ndtr(lean / np.sqrt(1 - t / root))
            return np.exp(log_value) / t

        corner, slant = complex(start, top), np.exp(0.25j * math.pi)

        def rising(x: float) -> float:
            return (value(start * complex(1, math.sinh(x))) * start * math.cosh(x)).real

        def leaning(x: float) -> float:
            return (value(corner + top * math.sinh(x) * slant) * top * math.cosh(x) * slant).imag

        pieces = ((rising, math.asinh(top / start)), (leaning, 22.0))
        total = sum(
            integrate.quad(f, 0, end, epsabs=1e-8, epsrel=1e-8, limit=500)[0] for f, end in pieces
        )
        one_cone = bool(side) and math.isinf(root)  # all of Q > 0 then lies on the shift's side
        return 0.0 if one_cone and side * self.shift < 0 else total / math.pi
