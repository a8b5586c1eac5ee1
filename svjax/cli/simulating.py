"""The command `simulate`."""

import json
from typing import Any

import click

import svjax
from svjax.cli import options as shared
from svjax.errors import InputError

_DEFAULTS = {"mu": -1.0, "phi": 0.97, "sigma": 0.2, "nu": 8.0, "rho": -0.5, "h0": 0.0}
_ALIASES = {"sigma2": "sigma", "beta": "mu", "intercept": "mu"}


def _parameter(name: str) -> Any:
    return click.option(f"--{name}", type=float, help=f"[default: {_DEFAULTS[name]:g}]")


@click.command()
@click.argument("n", type=int, default=1000)
@shared.group(*map(_parameter, _DEFAULTS))
@shared.assignment("--param", help="Any parameter, such as const=0.1 or ar1=0.5. Repeatable.")
@shared.model
@shared.seed
@shared.as_json
def simulate(n: int, param: dict[str, float], seed: int, as_json: bool, **options: Any) -> None:
    """Simulate N returns y and log variances h, and print them as CSV."""
    model = shared.read_model(options)
    given = shared.take(options, *_DEFAULTS) | param
    replaced = {_ALIASES[name] for name in given if name in _ALIASES}
    if twice := replaced & given.keys():
        raise InputError(f"{twice.pop()} is given twice, once under another name.")
    params = {name: _DEFAULTS[name] for name in model.parameters if name not in replaced} | given
    frame = svjax.simulate(n, params, model, seed=seed)
    if as_json:
        click.echo(json.dumps({"n_obs": n, "seed": seed, "params": params, **frame.to_dict("list")}))
    else:
        click.echo(frame.to_csv(index=False, lineterminator="\n"), nl=False)
