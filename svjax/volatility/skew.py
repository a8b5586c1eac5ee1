"""Skewed errors, by the sinh-arcsinh map of Jones and Pewsey (2009). Each function takes NumPy or JAX arrays.

With u the symmetric unit-variance error and s the skew, the error e has mean 0 and variance 1:

    e = (u cosh s + (sqrt(1 + u^2) - k) sinh s) / c,    k = E sqrt(1 + u^2),    c^2 = cosh^2 s + (2 - k^2) sinh^2 s
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from svjax.volatility.special import library_of, polynomial

_DEGREE = 19  # Of the polynomial that gives k for any nu.


def _integrate_k(shrinkage: np.ndarray) -> np.ndarray:
    """Return k for t errors with 1 - 2 / nu = shrinkage, by the trapezoid rule in the arcsinh of the t variate."""
    nu = 2 / (1 - shrinkage[:, None])
    angle = np.linspace(0, 40, 2001)
    weights = np.exp(-(nu + 1) / 2 * np.log1p(np.sinh(angle) ** 2 / nu)) * np.cosh(angle) * np.where(angle, 1, 0.5)
    return np.average(np.sqrt(1 + shrinkage[:, None] * np.sinh(angle) ** 2), axis=1, weights=weights)


@cache
def _k_polynomial() -> list[float]:
    """Return the coefficients of k, to within 1e-8, as a polynomial in 2 (1 - 2 / nu)^(1/4) - 1.

    The fourth root smooths the kink that k has at nu = 2.
    """
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    series = chebyshev.chebfit(nodes, _integrate_k(((nodes + 1) / 2) ** 4), _DEGREE)
    return chebyshev.cheb2poly(series)[::-1].tolist()


def _constants(skew: Any, nu: Any) -> tuple[Any, Any, Any, Any]:
    """Return the constants cosh s, sinh s, k and c of the map. `nu` is None for normal errors."""
    library = library_of(skew)
    k = polynomial(_k_polynomial(), 1.0 if nu is None else 2 * (1 - 2 / nu) ** 0.25 - 1)
    cosh, sinh = library.cosh(skew), library.sinh(skew)
    return cosh, sinh, k, library.sqrt(cosh**2 + (2 - k**2) * sinh**2)


def skewed(skew: Any, nu: Any, u: Any) -> Any:
    """Return the skewed error e of a symmetric error u."""
    cosh, sinh, k, c = _constants(skew, nu)
    return (u * cosh + (library_of(u).sqrt(1 + u**2) - k) * sinh) / c


def unskewed(skew: Any, nu: Any, error: Any) -> tuple[Any, Any]:
    """Return the symmetric error u of a skewed error e, and du / de."""
    cosh, sinh, k, c = _constants(skew, nu)
    shifted = c * error + k * sinh
    hypotenuse = library_of(shifted).sqrt(1 + shifted**2)
    return shifted * cosh - hypotenuse * sinh, c * (cosh - sinh * shifted / hypotenuse)
