"""The svjax command. Its modules import JAX and pandas only once a command runs."""

import atexit
import gc
import logging
import warnings
from typing import Any

import click

from svjax.cli.backtesting import backtest
from svjax.cli.batching import batch
from svjax.cli.caching import cache
from svjax.cli.fitting import cross_check, fit, sample
from svjax.cli.saved import compare, forecast, show
from svjax.cli.simulating import simulate
from svjax.cli.updating import update
from svjax.errors import InputError, SvjaxWarning
from svjax.version import __version__


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        logger, notes = logging.getLogger("svjax"), _Notes()
        logger.addHandler(notes)
        ctx.call_on_close(lambda: logger.removeHandler(notes))
        with warnings.catch_warnings():
            warnings.simplefilter("always", SvjaxWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except InputError as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)
            except KeyboardInterrupt:
                click.echo("Interrupted.", err=True)
                ctx.exit(130)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="svjax")
def main() -> None:
    """Estimate stochastic volatility models. Try: svjax sample --example wti"""
    # Collecting JAX and pandas on the way out would take half a second. Every file is closed by then.
    atexit.register(gc.freeze)


for _command in (sample, fit, forecast, update, show, backtest, compare, batch, cross_check, simulate, cache):
    main.add_command(_command)
