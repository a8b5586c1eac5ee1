"""The options that choose and tune a sampler or an estimator, and their conversion to the library's arguments."""

from typing import TYPE_CHECKING

import click

from svjax.cli import catalogue
from svjax.cli.choosing import ChosenModel, as_keywords
from svjax.cli.options import Decorator, Options, alternatives, group, method_option, take
from svjax.core.command import as_flag
from svjax.errors import InputError

if TYPE_CHECKING:
    from svjax.cli.reading import ReadData
    from svjax.io.series import ReadSeries

SAMPLERS = ("transport", "gibbs", "nuts")
REFERENCE = "numpyro"
ESTIMATORS = tuple(dict.fromkeys(method for kind in catalogue.MODELS for method in kind.estimators))
_OF_SAMPLERS = ("draws", "warmup", "chains", "thin", "dtype", "sweep", "mixture")


def method(*methods: str, default: str) -> Decorator:
    """Return the option that chooses among these methods. `default` is what its help calls the default."""
    help = f"{alternatives(methods)}.  [default: {default}]"
    return method_option("--method", type=click.Choice(methods), metavar="NAME", help=help)


any_method = method(*SAMPLERS, REFERENCE, *ESTIMATORS, default="the fastest sampler")


def sampling(
    draws: str = "enough for 1,000 effective draws", warmup: str = "suits the method", chains: int = 4
) -> Decorator:
    """Return the samplers' options, with these defaults in their help."""
    sweeps = click.Choice(["collapsed", "textbook"])
    return group(
        method_option("--draws", type=int, help=f"Draws kept from each chain.  [default: {draws}]"),
        method_option(
            "--warmup", type=int, help=f"Sweeps that tune the sampler and are discarded.  [default: {warmup}]"
        ),
        method_option("--chains", type=int, help=f"The number of chains.  [default: {chains}]"),
        method_option("--thin", type=int, help="Sweeps for each kept draw.  [default: 1]"),
        method_option(
            "--dtype",
            type=click.Choice(["float64", "float32"]),
            help="The floating-point precision.  [default: float64]",
        ),
        method_option("--sweep", type=sweeps, help="The kind of sweep of gibbs.  [default: collapsed]"),
        method_option(
            "--mixture", type=int, metavar="[7|10]", help="The number of mixture components of gibbs.  [default: 10]"
        ),
        method_option("--offset", type=float, help="With --sweep textbook, the c in log(y^2 + c)."),
    )


def _estimator_arguments(options: Options, chosen: ChosenModel) -> Options:
    """Return the model-specific arguments for maximum likelihood, and refuse priors and the options of samplers."""
    refusal = f"--method {options['method']} is maximum likelihood, and takes no"
    if chosen.of_priors.keys() - {flag.name for flag in chosen.kind.estimator_flags}:
        raise InputError(f"{refusal} priors.")
    if given := [name for name in _OF_SAMPLERS if options.get(name) is not None]:
        raise InputError(f"{refusal} {as_flag(given[0])}.")
    return as_keywords(chosen.kind.estimator_flags, chosen.of_priors)


def fit_settings(options: Options, chosen: ChosenModel, data: "ReadData | ReadSeries | None") -> Options:
    """Consume all remaining options, and return them with the model as arguments of a verb that fits.

    Args:
        data: The data, if there are any. The priors may refer to their regressors by name.
    """
    model = chosen.model()
    if options["method"] in ESTIMATORS:
        own = _estimator_arguments(options, chosen)
    else:
        x, w = (None, None) if data is None else (data.x, data.w)
        own = {"priors": chosen.priors(model, x, w)}
    return {"model": model, **own, **take(options, *options)}


def fit_arguments(options: Options, chosen: ChosenModel, data: "ReadData") -> Options:
    """Consume all remaining options, and return them with the data and the model as arguments of a verb that fits."""
    return {"y": data.y, "x": data.x, "volatility_x": data.w} | fit_settings(options, chosen, data)
