"""The commands that fit a model: `sample`, `cross-check` and `fit`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import svjax
from svjax.cli import catalogue, data_options, methods, output_options, outputs
from svjax.cli.choosing import choose_model
from svjax.cli.commands import command
from svjax.cli.options import assignment, method_option, output_option, seed
from svjax.cli.reading import ReadData, read_data
from svjax.errors import INTERRUPTED, InputError
from svjax.runtime.writing import require_writable

_PLOTS_OF_DRAWS = ("traces", "priors")


def _with_readings(result: Any, data: ReadData) -> Any:
    """Return the result with a record of how its data were read, and with the reader's warnings."""
    fitted = result.internals
    dataset = replace(fitted.dataset, readings=data.readings)
    return replace(result, internals=replace(fitted, dataset=dataset, caveats=(*data.caveats, *fitted.caveats)))


def _discard_checkpoint(path: str) -> None:
    """Remove a checkpoint, even a damaged one. A file that is no checkpoint is kept, and the run then refuses it."""
    file = Path(path).expanduser()
    if file.is_file():
        with file.open("rb") as stream:
            start = stream.read(40)
        if start.startswith(b"PK") and start.endswith(b"record.npy"):
            require_writable(file)
            file.unlink()


@command()
@data_options.data
@catalogue.model_options()
@catalogue.prior_options()
@methods.method(*methods.SAMPLERS, methods.REFERENCE, default="the fastest")
@methods.sampling()
@method_option("--centred", is_flag=True, default=None, help="With numpyro, sample the path itself, not its shocks.")
@seed
@output_options.of_a_fit
@output_option("--checkpoint", metavar="PATH", help="Save progress here, and resume from it.")
@output_option("--overwrite", is_flag=True, needs="--checkpoint", help="Discard the checkpoint, and start afresh.")
@output_options.progress
def sample(overwrite: bool, **options: Any) -> None:
    """Draw from the model's posterior, given one or several series in FILE."""
    checkpoint = options["checkpoint"]
    if checkpoint == outputs.STANDARD_OUTPUT:
        raise InputError("--checkpoint needs a file, because a later run reads it.")
    wanted = outputs.FitOutputs(options, options["file"], checkpoint)
    chosen = choose_model(options)
    wanted.require_fit_of(chosen.kind)
    data = read_data(options, chosen.kind)
    arguments = methods.fit_arguments(options, chosen, data)
    wanted.require_fit_of(chosen.kind, arguments["model"])
    if overwrite and checkpoint:
        _discard_checkpoint(checkpoint)
    posterior = _with_readings(svjax.sample(**arguments), data)
    interrupted = any(text.startswith(INTERRUPTED) for text in posterior.warnings)
    wanted.deliver_fit(posterior, interrupted)
    if interrupted:
        raise KeyboardInterrupt


@command(name="cross-check")
@data_options.data
@catalogue.model_options()
@catalogue.prior_options()
@methods.method(*methods.SAMPLERS, default="the fastest")
@methods.sampling()
@seed
@output_options.of_a_table
@output_options.progress
def cross_check(**options: Any) -> None:
    """Check a sampler on FILE against an independent one in NumPyro.

    The exit code is 1 if the two differ by more than their Monte Carlo errors allow.
    """
    wanted = outputs.Outputs(options, options["file"])
    chosen = choose_model(options)
    arguments = methods.fit_arguments(options, chosen, read_data(options, chosen.kind))
    check = svjax.cross_check(**arguments)
    wanted.deliver(check.to_text, check.to_dict, csv=outputs.csv(lambda: check.table.rename_axis("quantity")))
    click.get_current_context().exit(0 if check.agrees else 1)


@command("--example wti --from 2015", "crsp.csv --where TICKER=IBM -c PRC --prices --scale 100 --volatility-csv -")
@data_options.data
@catalogue.model_options(catalogue.WITH_ESTIMATORS)
@catalogue.estimator_options()
@methods.method(*methods.ESTIMATORS, default=methods.ESTIMATORS[0])
@assignment(method_option, "--start-at", "A parameter's starting value.")
@method_option("--max-steps", type=int, help="The optimiser's limit on steps.  [default: 200]")
@method_option("--particles", type=int, help="The number of particles of smle.  [default: 1000, or 4000 if need be]")
@method_option(
    "--cov-type",
    type=click.Choice(["sandwich", "hessian", "opg", "sandwich-harvey"]),
    help="The kind of standard errors of qmle.  [default: sandwich]",
)
@method_option("--offset", type=float, help="With qmle, the c in log(y^2 + c).")
@seed
@output_options.of_a_fit
def fit(**options: Any) -> None:
    """Estimate the model for a series in FILE by maximum likelihood."""
    if options["plot_kind"] in _PLOTS_OF_DRAWS:
        raise InputError("That plot shows draws, and an estimate has none. Use svjax sample.")
    wanted = outputs.FitOutputs(options, options["file"])
    chosen = choose_model(options)
    wanted.require_fit_of(chosen.kind)
    options["method"] = options["method"] or chosen.kind.estimators[0]
    data = read_data(options, chosen.kind)
    arguments = methods.fit_arguments(options, chosen, data)
    wanted.deliver_fit(_with_readings(svjax.fit(**arguments), data))
