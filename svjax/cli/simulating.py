"""The command `simulate`."""

from collections.abc import Mapping
from typing import Any

import click

import svjax
from svjax.cli import catalogue, output_options, outputs
from svjax.cli.choosing import choose_model, foreign_flag
from svjax.cli.commands import command
from svjax.cli.options import assignment, group, model_option, seed, take
from svjax.core.command import ModelCommand
from svjax.errors import InputError, note, require_count
from svjax.runtime.writing import replacing

_DEFAULT_SERIES = 6
_PARAMETER_FLAGS = catalogue.distinct(kind.parameter_flags for kind in catalogue.MODELS)


def _series_count(series: int | None, kind: ModelCommand) -> int:
    """Return the number of series to simulate."""
    if kind.several_series:
        return require_count("--series", _DEFAULT_SERIES if series is None else series, 2)
    if series is not None:
        raise foreign_flag("--series", kind, catalogue.OF_SEVERAL_SERIES)
    return 1


def _defaults(kind: ModelCommand, model: Any, count: int, seed: int) -> dict[str, float]:
    """Return the default value of each scalar parameter, under a name such as "phi" or "phi[y1]"."""
    import numpy as np

    from svjax.runtime.seeds import seed_words

    if isinstance(kind.parameters, Mapping):
        names = getattr(model, "parameters", kind.parameters)
        return {name: kind.parameters[name] for name in names if name in kind.parameters}
    return kind.parameters(model, count, np.random.default_rng(seed_words(seed, 1)))


def _parameters(kind: ModelCommand, defaults: dict[str, float], given: dict[str, float]) -> dict[str, float]:
    """Return each scalar parameter's value. A given "phi[y1]" overrides a given "phi", which overrides the default."""
    replaced = {kind.aliases[name] for name in given if name in kind.aliases}
    if twice := replaced & given.keys():
        raise InputError(f"{twice.pop()} is given twice, once under another name.")
    owners = {entry: entry.partition("[")[0] for entry in defaults if entry not in replaced}
    whole_names = [name for name in dict.fromkeys(owners.values()) if name not in kind.matrices]
    others = {name: value for name, value in given.items() if name not in owners and name not in whole_names}
    # For one series, other names (such as the mean's coefficients) are passed on, and the library checks them.
    entries = [entry for entry, name in owners.items() if entry != name]
    if others and entries:
        example = next((entry for entry in entries if owners[entry] in others), entries[0])
        raise InputError(
            f"This model has no {next(iter(others))}. It has {', '.join(whole_names)}, and entries such as {example}."
        )
    return {entry: given.get(entry, given.get(name, defaults[entry])) for entry, name in owners.items()} | others


@command()
@click.argument("n", type=int, default=1000)
@catalogue.model_options()
@model_option(
    "--series",
    type=int,
    metavar="M",
    is_argument=False,
    help=f"The number of series, with {catalogue.switches(catalogue.OF_SEVERAL_SERIES)}.  [default: {_DEFAULT_SERIES}]",
)
@group(*(catalogue.as_option(flag, model_option, is_argument=False) for flag in _PARAMETER_FLAGS))
@assignment(model_option, "--param", "The value of any parameter, such as const=0.1, skew=-0.2 or premium=0.05.")
@seed
@output_options.of_a_table
def simulate(n: int, param: dict[str, float], series: int | None, **options: Any) -> None:
    """Simulate N returns y and log variances h, and print them as CSV.

    N is 1,000 by default. For a model of several series it prints only the series y1, y2, ..., and the matrix that
    links them (the loadings or the impact matrix) is drawn at random.
    """
    wanted = outputs.Outputs(options)
    given = take(options, *(flag.name for flag in _PARAMETER_FLAGS))
    for name in given.keys() & param.keys():
        note(f"--{name} gives way to --param {name}={param[name]:g}.")
    chosen = choose_model(options)
    count = _series_count(series, chosen.kind)
    model = chosen.model()
    params = _parameters(chosen.kind, _defaults(chosen.kind, model, count, options["seed"]), given | param)
    paths = svjax.simulate(n, params, model, seed=options["seed"])
    frame = paths["y"] if chosen.kind.several_series else paths
    text = frame.to_csv(index=False, lineterminator="\n")

    def write(path: str) -> None:
        with replacing(path) as draft:
            draft.write_bytes(text.encode())

    record = {"n_obs": n, "seed": options["seed"], "params": params}
    wanted.deliver(None if wanted.paths else text.rstrip, lambda: record | frame.to_dict("list"), csv=write)
