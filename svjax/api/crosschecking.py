"""`svjax.cross_check`, which tests a sampler against an independent one in NumPyro."""

from typing import Any

from svjax.api.families import resolve
from svjax.api.sampling import sample
from svjax.core.crosscheck import CrossCheck
from svjax.core.fit import Fit
from svjax.core.settings import Settings
from svjax.data.containers import Numbers
from svjax.data.tables import Table
from svjax.errors import INTERRUPTED, InputError
from svjax.messages import Option

# The options of `sample` that the NumPyro run gets too.
_SHARED = ("priors", "x", "volatility_x", "draws", "warmup", "chains", "thin", "progress", "zeros")


def _finished(posterior: Fit) -> Fit:
    """Return the posterior, or raise KeyboardInterrupt if Ctrl-C cut it short, since part of a run proves nothing."""
    if any(text.startswith(INTERRUPTED) for text in posterior.warnings):
        raise KeyboardInterrupt
    return posterior


def cross_check(y: Numbers | Table, model: Any = None, **options: Any) -> CrossCheck[Any]:
    """Sample one posterior with svjax's sampler and with NumPyro's NUTS, and compare the two sets of draws.

    The NumPyro model is written separately and shares no mathematics with svjax's samplers, so agreement is evidence
    that both are right. It takes most of the time.

    Args:
        y: The returns [T], or a table [T, m] for a model of several series, as in `sample`.
        model: A `Model`, or any other of svjax's models. By default it is the basic model of one series.
        **options: Arguments of `sample`, such as `priors`, `draws` and `method`. The method can't be "numpyro".

    Returns:
        A `CrossCheck`, whose `table` has the differences in Monte Carlo standard errors, and whose `agrees` gives the
        verdict.
    """
    if options.get("method") == "numpyro":
        reference = Option("method", "numpyro")
        raise InputError(
            "The reference is ", reference, " already. Leave ", Option("method"), " out, or choose another."
        )
    family, model = resolve(model)
    family.run.checked(Settings(method="numpyro"), model)  # A model without a reference is refused before any work.
    posterior = _finished(sample(y, model, **options))
    shared = {name: options[name] for name in _SHARED if name in options}
    return CrossCheck(posterior, _finished(sample(y, model, method="numpyro", seed=posterior.seed + 1, **shared)))
