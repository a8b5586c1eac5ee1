"""The commands that fit a model."""

from dataclasses import replace
from typing import Any

import click

import svjax
from svjax.cli import options as shared
from svjax.cli import outputs
from svjax.errors import INTERRUPTED, InputError

SAMPLERS, ESTIMATORS = ("transport", "gibbs", "nuts"), ("exact", "smle", "qmle")
any_method = click.option(
    "--method", type=click.Choice([*SAMPLERS, "numpyro", *ESTIMATORS]), help="[default: the fastest sampler]"
)
fixing = shared.assignment("--fixed", help="Fix a parameter. Repeatable.")
progress = click.option("--progress/--no-progress", default=None, help="Show a bar.  [default: in a terminal]")


def sampling(draws: str = "until 1,000 are effective", warmup: str = "suits the method", chains: int = 4) -> Any:
    """The samplers' options, with these defaults in their help."""
    return shared.group(
        click.option("--priors", type=click.Choice(["default", "ksc", "stan", "lecture"]), help="A preset."),
        shared.assignment("--hyper", help="A hyperparameter of --priors lecture, such as sigma2_df=3. Repeatable."),
        click.option("--draws", type=int, help=f"Draws kept from each chain.  [default: {draws}]"),
        click.option("--warmup", type=int, help=f"Sweeps to discard first.  [default: {warmup}]"),
        click.option("--chains", type=int, help=f"Independent chains.  [default: {chains}]"),
        click.option("--thin", type=int, help="Sweeps for each kept draw.  [default: 1]"),
        click.option("--dtype", type=click.Choice(["float64", "float32"]), help="The precision.  [default: float64]"),
        click.option("--sweep", type=click.Choice(["collapsed", "textbook"]), help="Gibbs: the kind of sweep."),
        click.option("--mixture", type=int, metavar="[7|10]", help="Gibbs: the number of mixture components."),
        click.option("--offset", type=float, help="Textbook sweep: the c in log(y^2 + c)."),
    )


def read_priors(options: shared.Options, model: "svjax.Model", regressors: tuple[str, ...]) -> "svjax.Priors":
    """Consume --priors, --hyper and --fixed."""
    fixed, terms = options.pop("fixed"), model.mean_terms + regressors
    for name in fixed:
        if name not in (*model.parameters, *terms, "sigma2", "intercept"):
            raise InputError(f"--fixed names {name!r}, but the model has {', '.join(model.parameters + terms)}.")
    if coefficients := {name: fixed.pop(name) for name in terms if name in fixed}:
        fixed["coefficients"] = coefficients
    preset, hyper = getattr(svjax.Priors, options.pop("priors") or "default"), options.pop("hyper")
    known = tuple(preset.__kwdefaults__ or ())
    if unknown := [name for name in hyper if name not in known]:
        raise InputError(f"--hyper names {unknown[0]!r}, but these priors have {', '.join(known) or 'none'}.")
    return preset(**hyper, **fixed)


def settings(options: shared.Options, regressors: tuple[str, ...] = ()) -> shared.Options:
    """Consume all remaining options, and return them as arguments of a verb that samples or that estimates."""
    model = shared.read_model(options)
    if options["method"] not in ESTIMATORS:
        options["priors"] = read_priors(options, model, regressors)
    elif options.pop("priors") or options.pop("hyper"):
        raise InputError(f"--method {options['method']} is maximum likelihood, and takes no priors.")
    return {"model": model, **shared.take(options, *options)}


def arguments(options: shared.Options) -> tuple[shared.Options, Any]:
    """The same with the data, and how that was read."""
    data, reading = shared.read_data(options)
    return data | settings(options, () if data["x"] is None else tuple(data["x"])), reading


def _read_as(reading: object, result: Any) -> Any:
    """The same result, remembering how the command made its series."""
    observations = replace(result.internals.observations, reading=reading)
    return replace(result, internals=replace(result.internals, observations=observations))


@click.command()
@shared.data
@shared.model
@sampling()
@fixing
@click.option("--method", type=click.Choice([*SAMPLERS, "numpyro"]), help="The sampler.  [default: the fastest]")
@click.option("--checkpoint", metavar="PATH", help="Save progress here, and resume from it.")
@click.option("--centred", is_flag=True, default=None, help="numpyro: sample the path itself, not its shocks.")
@shared.seed
@progress
@outputs.of_a_result
@shared.as_json
def sample(**options: Any) -> None:
    """Draw from the posterior of the model for a series in FILE."""
    deliver = outputs.delivery(options, options["file"], options["checkpoint"])
    given, reading = arguments(options)
    posterior = _read_as(reading, svjax.sample(**given))
    deliver(posterior, interrupted := any(text.startswith(INTERRUPTED) for text in posterior.warnings))
    if interrupted:
        raise KeyboardInterrupt


@click.command("cross-check")
@shared.data
@shared.model
@sampling()
@fixing
@click.option("--method", type=click.Choice(SAMPLERS), help="The sampler to check.  [default: the fastest]")
@shared.seed
@progress
@shared.as_json
def cross_check(as_json: bool, **options: Any) -> None:
    """Compare a sampler with the NumPyro reference on FILE. Exits with 1 if they differ."""
    check = svjax.cross_check(**arguments(options)[0])
    outputs.show(check, as_json)
    click.get_current_context().exit(0 if check.agrees else 1)


@click.command()
@shared.data
@shared.model
@click.option("--method", type=click.Choice(ESTIMATORS), help="The likelihood.  [default: exact]")
@fixing
@shared.assignment("--start-at", help="A starting value. Repeatable.")
@click.option("--max-steps", type=int, help="The most steps to take.  [default: 200]")
@click.option("--particles", type=int, help="smle: the number of particles.  [default: 1000, or 4000 if need be]")
@click.option(
    "--cov-type", type=click.Choice(["sandwich", "hessian", "opg", "sandwich-harvey"]), help="qmle: the errors."
)
@click.option("--offset", type=float, help="qmle: the c in log(y^2 + c).")
@shared.seed
@outputs.of_a_result
@shared.as_json
def fit(start_at: dict[str, float], **options: Any) -> None:
    """Estimate the model for a series in FILE by maximum likelihood."""
    if options["plot_kind"] in ("traces", "priors"):
        raise InputError("That plot shows draws, and an estimate has none. Use svjax sample.")
    deliver = outputs.delivery(options, options["file"])
    (data, reading), model = shared.read_data(options), shared.read_model(options)
    estimate = svjax.fit(model=model, start_at=start_at, **data, **shared.take(options, *options))
    deliver(_read_as(reading, estimate))
