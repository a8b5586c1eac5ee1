"""The commands that fit a model."""

import json
from typing import Any

import click

import svjax
from svjax.cli import options as shared
from svjax.errors import InputError

sampling = shared.group(
    click.option("--priors", type=click.Choice(["default", "ksc", "stan"]), default="default", help="A preset."),
    click.option("--draws", type=int, help="Draws kept from each chain."),
    click.option("--warmup", type=int, help="Sweeps to discard first.  [default: 1000]"),
    click.option("--chains", type=int, help="Independent chains.  [default: 4]"),
    click.option("--thin", type=int, help="Sweeps for each kept draw.  [default: 1]"),
)
fixing = shared.assignment("--fixed", help="Fix a parameter. Repeatable.")
progress = click.option("--progress/--no-progress", default=None, help="Show a bar.  [default: in a terminal]")


def read_priors(options: shared.Options, model: "svjax.Model", regressors: tuple[str, ...]) -> "svjax.Priors":
    """Consume --priors and --fixed."""
    fixed, terms = options.pop("fixed"), model.mean_terms + regressors
    for name in fixed:
        if name not in (*model.parameters, *terms, "sigma2", "intercept"):
            raise InputError(f"--fixed names {name!r}, but the model has {', '.join(model.parameters + terms)}.")
    if coefficients := {name: fixed.pop(name) for name in terms if name in fixed}:
        fixed["coefficients"] = coefficients
    return getattr(svjax.Priors, options.pop("priors"))(**fixed)


def show(result: Any, as_json: bool) -> None:
    """Print a result. Its warnings have already gone to standard error."""
    click.echo(json.dumps(result.to_dict(), allow_nan=False) if as_json else result._text())


@click.command()
@shared.data
@shared.model
@sampling
@fixing
@click.option("--method", type=click.Choice(["gibbs"]), help="The sampler.  [default: the fastest]")
@click.option("--sweep", type=click.Choice(["collapsed", "textbook"]), help="Gibbs: the kind of sweep.")
@click.option("--mixture", type=int, metavar="[7|10]", help="Gibbs: the number of mixture components.")
@click.option("--offset", type=float, help="Textbook sweep: the c in log(y^2 + c).")
@shared.seed
@progress
@shared.as_json
def sample(as_json: bool, **options: Any) -> None:
    """Draw from the posterior of the model for a series in FILE."""
    data, model = shared.read_data(options), shared.read_model(options)
    priors = read_priors(options, model, () if data["x"] is None else tuple(data["x"]))
    show(svjax.sample(model=model, priors=priors, **data, **shared.take(options, *options)), as_json)


@click.command()
@shared.data
@shared.model
@click.option("--method", type=click.Choice(["exact", "smle", "qmle"]), help="The likelihood.  [default: exact]")
@fixing
@shared.assignment("--start-at", help="A starting value. Repeatable.")
@click.option("--max-steps", type=int, help="The most steps to take.  [default: 200]")
@click.option("--particles", type=int, help="smle: the number of particles.  [default: 1000, or 4000 if need be]")
@click.option(
    "--cov-type", type=click.Choice(["sandwich", "hessian", "opg", "sandwich-harvey"]), help="qmle: the errors."
)
@click.option("--offset", type=float, help="qmle: the c in log(y^2 + c).")
@shared.seed
@shared.as_json
def fit(as_json: bool, start_at: dict[str, float], **options: Any) -> None:
    """Estimate the model for a series in FILE by maximum likelihood."""
    data, model = shared.read_data(options), shared.read_model(options)
    show(svjax.fit(model=model, start=start_at, **data, **shared.take(options, *options)), as_json)
