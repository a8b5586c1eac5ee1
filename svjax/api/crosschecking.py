"""The verb `cross_check`."""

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

# The options that the reference's run shares with the sampler's.
_SHARED = ("priors", "x", "volatility_x", "draws", "warmup", "chains", "thin", "progress", "zeros")


def _finished(posterior: Fit) -> Fit:
    """Return the posterior, unless Ctrl-C cut it short. Half a check is no check."""
    if any(text.startswith(INTERRUPTED) for text in posterior.warnings):
        raise KeyboardInterrupt
    return posterior


def cross_check(y: Numbers | Table, model: Any = None, **options: Any) -> CrossCheck[Any]:
    """Run a sampler and the NumPyro reference on your data, and return their differences in Monte Carlo errors.

    The model and the options are those of `sample`. The reference shares no mathematics with the samplers, and
    takes most of the time.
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
