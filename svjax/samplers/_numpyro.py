"""Hand the NumPyro reference of any model to a user."""

from collections.abc import Callable
from typing import Any

from svjax import models
from svjax.errors import InputError
from svjax.volatility.base import ModelSpec


def numpyro_model(
    model: ModelSpec | None = None,
    priors: Any = None,
    *,
    y: Any = None,
    x: Any = None,
    centred: bool = False,
    volatility_x: Any = None,
) -> Callable[..., Any]:
    """Return the model as a NumPyro callable, to run as it is or to call inside your own model.

    Its sites are the parameters, the log variances `h`, and `y`. To use several in one model, wrap each in
    `numpyro.handlers.scope`. NumPyro's `log_likelihood` gives a term for each date, which leaves out the missing
    values, except that those of a VAR are latent sites. Under `Predictive`, the site `y` holds new draws on every date.
    For one series they are conditional on the observed lags, and for a VAR on its first rows.

    Args:
        model: A `Model`, `FactorModel` or `VAR`. By default it is `Model()`.
        priors: The matching `Priors`, `FactorPriors` or `VARPriors`, or None for the defaults. The numbers in any
            `Priors` may be traced.
        y: The series [T], or the table [T, m], NaN where missing. One series can be given to the callable instead.
        x: Any regressors [T, K] of the mean, for one series or a VAR.
        centred: For one series, whether to sample h itself. By default the path's shocks are sampled, which mixes
            better.
        volatility_x: Any regressors [T, J] of one series' log variance.

    Returns:
        A function that declares the sites and returns `h`, which is [T] for one series and [m, T] for a table. For one
        series it takes residuals `y` [T], or without any data a number of dates `n`. For a table it takes no arguments.

    Examples:
        >>> import jax
        >>> from numpyro.infer import Predictive
        >>> Predictive(numpyro_model(), num_samples=3)(jax.random.key(0), n=20)["y"].shape
        (3, 20)
    """
    reference = models.load_part(models.folder_of(model), "reference")
    options = {"x": x, "centred": centred or None, "volatility_x": volatility_x}
    given = {name: value for name, value in options.items() if value is not None}
    if refused := [name for name in given if name not in reference.OPTIONS]:
        raise InputError(f"The NumPyro model of a {type(model).__name__} takes no {refused[0]}. Leave it out.")
    return reference.users_model(model, priors, y, **given)
