"""An ARMA(p, q) process as plain numbers.

    x_t - level = sum of ar_i (x_(t-i) - level) + e_t + sum of ma_j e_(t-j),

where e_t / scale has Student's t distribution. See docs/methods/time_series.md.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from tailaccessor.numerics.arrays import Floats


@dataclass(frozen=True)
class Arma:
    """Coefficients, with the scale and degrees of freedom of the noise; infinite is Gaussian."""

    ar: Floats
    ma: Floats
    level: float = 0.0
    scale: float = 1.0
    df: float = np.inf
    loglik: float = -np.inf

    @classmethod
    def from_params(cls, params: Floats, p: int) -> "Arma":
        """Return the inverse of ``params``."""
        return cls(params[1 : 1 + p], params[1 + p : -2], params[0], params[-2], params[-1])

    @property
    def params(self) -> Floats:
        """The parameters in statsmodels' order: the constant, AR, MA, and then the noise."""
        return np.concatenate([[self.level], self.ar, self.ma, [self.scale, self.df]])

    @property
    def order(self) -> tuple[int, int]:
        """The numbers of AR and MA coefficients."""
        return len(self.ar), len(self.ma)

    @property
    def polynomials(self) -> tuple[Floats, Floats]:
        """The AR and the MA polynomial in the lag operator."""
        return np.concatenate([[1.0], -self.ar]), np.concatenate([[1.0], self.ma])

    @property
    def process(self) -> Any:
        """statsmodels' ``ArmaProcess``, which knows the roots, the ACF and the impulse response."""
        from statsmodels.tsa.arima_process import ArmaProcess

        return ArmaProcess(*self.polynomials)

    def residuals(self, values: Floats) -> Floats:
        """Return the one-step errors, taking those before the start as 0."""
        return scipy.signal.lfilter(*self.polynomials, values - self.level)

    def padded(self, p: int, q: int) -> "Arma":
        """Return the same process as one of a higher order."""
        return replace(
            self,
            ar=np.pad(self.ar, (0, p - len(self.ar))),
            ma=np.pad(self.ma, (0, q - len(self.ma))),
        )

    def within(self, radius: float) -> "Arma":
        """Drawn towards white noise until no inverse root is larger than ``radius``."""
        process = self.process
        ar, ma = (
            part
            * min(radius * np.abs(roots).min(initial=np.inf), 1.0) ** np.arange(1, len(part) + 1)
            for part, roots in ((self.ar, process.arroots), (self.ma, process.maroots))
        )
        return replace(self, ar=ar, ma=ma)
