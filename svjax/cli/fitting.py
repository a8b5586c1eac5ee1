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


def _remembering(result: Any, data: ReadData) -> Any:
    """Return the result with how its data were read, and with what the reader warned of."""
    fitted = result.internals
    dataset = replace(fitted.dataset, readings=data.readings)
    return replace(result, internals=replace(fitted, dataset=dataset, caveats=(*data.caveats, *fitted.caveats)))


def _discard_checkpoint(path: str) -> None:
    """Remove a checkpoint, even a damaged one. Any other file stays, and the run refuses it."""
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
@method_option("--centred", is_flag=True, default=None, help="numpyro: sample the path itself, not its shocks.")
@seed
@output_options.of_a_fit
@output_option("--checkpoint", metavar="PATH", help="Save progress here, and resume from it.")
@output_option("--overwrite", is_flag=True, needs="--checkpoint", help="Start afresh, in place of the checkpoint.")
@output_options.progress
def sample(overwrite: bool, **options: Any) -> None:
    """Draw from the posterior of the model for a series in FILE, or for several."""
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
    posterior = _remembering(svjax.sample(**arguments), data)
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
    """Compare a sampler with the NumPyro reference on FILE.

    The command exits with 1 if they differ.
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
@assignment(method_option, "--start-at", "A starting value.")
@method_option("--max-steps", type=int, help="The most steps to take.  [default: 200]")
@method_option("--particles", type=int, help="smle: the number of particles.  [default: 1000, or 4000 if need be]")
@method_option(
    "--cov-type",
    type=click.Choice(["sandwich", "hessian", "opg", "sandwich-harvey"]),
    help="qmle: the kind of standard errors.  [default: sandwich]",
)
@method_option("--offset", type=float, help="qmle: the c in log(y^2 + c).")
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
    wanted.deliver_fit(_remembering(svjax.fit(**arguments), data))
