"""The command `simulate`."""

from typing import Any

import click

import svjax
from svjax.cli import joint, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, model_option
from svjax.errors import InputError, note, require_count
from svjax.limits import require_memory
from svjax.runtime.writing import replacing

_DEFAULTS = {"mu": -1.0, "phi": 0.97, "sigma": 0.2, "nu": 8.0, "rho": -0.5, "h0": 0.0}
_WITHOUT_FLAGS = {"skew": -0.2, "premium": 0.05}
_OUTLIER_RATE = 0.02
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


def _factor_values(model: "svjax.FactorModel", series: int, seed: int, given: dict[str, float]) -> dict[str, float]:
    """Each number of a factor model: as given alone, as given for all of its name, or by default."""
    import numpy as np

    from svjax.runtime.seeds import seed_words

    names, factors = [f"y{j + 1}" for j in range(require_count("--series", series, 2))], range(1, model.factors + 1)
    require_memory(400 * series * (model.factors + 6), "This simulation", "Lower --series")
    drawn = np.random.default_rng(seed_words(seed, 1)).uniform(-0.7, 0.7, (series, model.factors))
    drawn[:, 0] = 0.7 + drawn[:, 0] / 2
    drawn, found = drawn.round(2) * model.free_loadings(names), {}
    for (i, j), value in np.ndenumerate(drawn):
        found[f"loadings[{names[i]}, {j + 1}]"] = given.get("loadings", float(value))
    for name in (name for name in model.parameters if name != "loadings"):
        value = given.get(name, _DEFAULTS.get(name.removeprefix("factor_"), 0.0))
        found |= {f"{name}[{label}]": value for label in (factors if "factor_" in name else names)}
    if unknown := [name for name in given if name not in found and name not in model.parameters]:
        raise InputError(f"This model has no {unknown[0]}. It has {', '.join(model.parameters)}, such as phi[y1].")
    return found | {name: value for name, value in given.items() if name in found}


def _var_values(model: "svjax.VAR", series: int, seed: int, given: dict[str, float]) -> dict[str, float]:
    """The same for a VAR. Each series has half of its last value, and the shocks are mixed at random."""
    import numpy as np

    from svjax.runtime.seeds import seed_words

    names = [f"y{j + 1}" for j in range(require_count("--series", series, 2))]
    require_memory(400 * series**2 * (model.lags + 1), "This simulation", "Lower --series")
    drawn = np.tril(np.random.default_rng(seed_words(seed, 1)).uniform(-1, 1, (series, series)), -1) / series**0.5
    found = {"outlier_rate": _OUTLIER_RATE} if model.outliers else {}
    for (i, j), value in np.ndenumerate(np.eye(series) + drawn.round(2)):
        found[f"impact[{names[i]}, {names[j]}]"] = float(value)
        found |= {f"lags[{lag + 1}, {names[i]}, {names[j]}]": 0.5 * (i == j and lag == 0) for lag in range(model.lags)}
    vectors = (*["constant"] * model.constant, *model.shock_parameters)
    found |= {f"{name}[{label}]": given.get(name, _DEFAULTS.get(name, 0.0)) for name in vectors for label in names}
    if unknown := [name for name in given if name not in found and name not in vectors]:
        raise InputError(
            f"This model has no {unknown[0]}. It has {', '.join(vectors)}, and entries such as lags[1, y1, y2]."
        )
    return found | {name: value for name, value in given.items() if name in found}


def _series_values(model: "svjax.Model", given: dict[str, float]) -> dict[str, float]:
    """The given parameters of one series, and defaults for the rest."""
    replaced = {_ALIASES[name] for name in given if name in _ALIASES}
    if twice := replaced & given.keys():
        raise InputError(f"{twice.pop()} is given twice, once under another name.")
    return {name: (_DEFAULTS | _WITHOUT_FLAGS)[name] for name in model.parameters if name not in replaced} | given


@command("500 --phi 0.95 --errors t --nu 6 --out y.csv", "500 --factors 2 --series 8 --out table.csv")
@click.argument("n", type=int, default=1000)
@shared.model
@joint.model
@model_option(
    "--series",
    type=int,
    metavar="M",
    is_argument=False,
    help="The number of series, with --factors or --var.  [default: 6]",
)
@shared.group(*map(_parameter, _DEFAULTS))
@shared.assignment(model_option, "--param", "Any parameter, such as const=0.1, skew=-0.2 or premium=0.05.")
@shared.seed
@outputs.of_a_table
def simulate(n: int, param: dict[str, float], seed: int, series: int | None, **options: Any) -> None:
    """Simulate N returns y and log variances h, and print them as CSV.

    N is 1,000 by default. With --factors or --var it prints the series y1, y2, ... alone, whose loadings or impact
    matrix are drawn at random.
    """
    wanted, given = outputs.Outputs(options), shared.take(options, *_DEFAULTS)
    for name in given.keys() & param.keys():
        note(f"--{name} gives way to --param {name}={param[name]:g}.")
    if joint.is_wanted(options):
        model = joint.read_model(options)["model"]
        values: Any = _var_values if isinstance(model, svjax.VAR) else _factor_values
        params = values(model, 6 if series is None else series, seed, given | param)
        frame = svjax.simulate(n, params, model, seed=seed)["y"]
    elif series is not None:
        raise InputError("--series needs a model of several series. Add --factors or --var.")
    else:
        joint.leave_out(options)
        params = _series_values(model := shared.read_model(options), given | param)
        frame = svjax.simulate(n, params, model, seed=seed)
    text = frame.to_csv(index=False, lineterminator="\n")

    def write(path: str) -> None:
        with replacing(path) as draft:
            draft.write_bytes(text.encode())

    record = {"n_obs": n, "seed": seed, "params": params}
    wanted.deliver(None if wanted.paths else text.rstrip, lambda: record | frame.to_dict("list"), csv=write)
