"""The command `simulate`."""

from typing import Any

import click

import svjax
from svjax.cli import options as shared
from svjax.cli import outputs
from svjax.cli.commands import command, model_option
from svjax.errors import InputError, note
from svjax.runtime.writing import replacing

_DEFAULTS = {"mu": -1.0, "phi": 0.97, "sigma": 0.2, "nu": 8.0, "rho": -0.5, "h0": 0.0}
_WITHOUT_FLAGS = {"skew": -0.2, "premium": 0.05}
_MEANINGS = {
    "mu": "The mean of the log variance",
    "phi": "Its persistence",
    "sigma": "The size of its shocks",
    "nu": "The degrees of freedom of --errors t",
    "rho": "The correlation of --leverage",
    "h0": "The first log variance, with --start estimated",
}
_ALIASES = {"sigma2": "sigma", "beta": "mu", "intercept": "mu"}


def _parameter(name: str) -> Any:
    help = f"{_MEANINGS[name]}.  [default: {_DEFAULTS[name]:g}]"
    return model_option(f"--{name}", type=float, is_argument=False, help=help)


@command("500 --phi 0.95 --errors t --nu 6 --out y.csv")
@click.argument("n", type=int, default=1000)
@shared.model
@shared.group(*map(_parameter, _DEFAULTS))
@shared.assignment(model_option, "--param", "Any parameter, such as const=0.1, skew=-0.2 or premium=0.05.")
@shared.seed
@outputs.of_a_table
def simulate(n: int, param: dict[str, float], seed: int, **options: Any) -> None:
    """Simulate N returns y and log variances h, and print them as CSV.

    N is 1,000 by default.
    """
    wanted, model = outputs.Outputs(options), shared.read_model(options)
    given = shared.take(options, *_DEFAULTS)
    for name in given.keys() & param.keys():
        note(f"--{name} gives way to --param {name}={param[name]:g}.")
    given |= param
    replaced = {_ALIASES[name] for name in given if name in _ALIASES}
    if twice := replaced & given.keys():
        raise InputError(f"{twice.pop()} is given twice, once under another name.")
    params = {name: (_DEFAULTS | _WITHOUT_FLAGS)[name] for name in model.parameters if name not in replaced} | given
    frame = svjax.simulate(n, params, model, seed=seed)
    text = frame.to_csv(index=False, lineterminator="\n")

    def write(path: str) -> None:
        with replacing(path) as draft:
            draft.write_bytes(text.encode())

    record = {"n_obs": n, "seed": seed, "params": params}
    wanted.deliver(None if wanted.paths else text.rstrip, lambda: record | frame.to_dict("list"), csv=write)
