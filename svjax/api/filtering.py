"""The verb `filter`."""

from typing import Any

from svjax.api.families import resolve
from svjax.data.containers import Numbers
from svjax.data.parameters import ParameterValues
from svjax.volatility.base import ModelSpec


def filter(
    y: Numbers,
    params: ParameterValues,
    model: ModelSpec | None = None,
    *,
    method: str = "exact",
    x: Numbers | None = None,
    volatility_x: Numbers | None = None,
    level: float = 0.95,
    particles: int | None = None,
    seed: int = 0,
    offset: float | None = None,
    zeros: str = "auto",
) -> Any:
    """Return the predicted and the filtered volatility at the given parameters, as a `Filtering`.

    Its bands have the probability `level`. The other arguments are those of `loglik`.
    """
    family, model = resolve(model)
    return family.require_likelihood().filter(
        y=y,
        params=params,
        model=model,
        method=method,
        x=x,
        volatility_x=volatility_x,
        particles=particles,
        seed=seed,
        offset=offset,
        zeros=zeros,
        level=level,
    )
