"""The verb `cross_check`."""

from typing import Any

from svjax.api.sampling import sample
from svjax.core.crosscheck import CrossCheck
from svjax.core.fit import Fit
from svjax.data.containers import Numbers
from svjax.data.tables import Table
from svjax.errors import INTERRUPTED, InputError
from svjax.volatility.base import JointModel
from svjax.volatility.spec import as_model

_SHARED = ("priors", "x", "volatility_x", "draws", "warmup", "chains", "thin", "seed", "progress", "zeros")


def _require_complete(posterior: Fit) -> None:
    if any(text.startswith(INTERRUPTED) for text in posterior.warnings):
        raise KeyboardInterrupt


def cross_check(y: Numbers | Table, model: Any = None, **options: Any) -> CrossCheck[Any]:
    """Run a sampler and the NumPyro reference on your data, and compare them in Monte Carlo standard errors.

    The model and the options are those of `sample`. The reference shares no mathematics with the samplers, and
    takes most of the time.
    """
    if options.get("method") == "numpyro":
        raise InputError('The reference is method="numpyro" already. Leave method out, or choose another.')
    if not isinstance(model, JointModel) and as_model(model).observation is not None:
        raise InputError('The NumPyro reference has no custom density. Compare sample(...) with method="nuts" instead.')
    posterior = sample(y, model, **options)
    _require_complete(posterior)
    shared: dict[str, Any] = {name: options[name] for name in _SHARED if name in options} | {"seed": posterior.seed + 1}
    _require_complete(reference := sample(y, model, method="numpyro", **shared))
    return CrossCheck(posterior, reference)
