"""The command `cache`."""

import json

import click

from svjax.cli import output_options
from svjax.cli.commands import command
from svjax.cli.options import output_option
from svjax.runtime import cache as folder


@command("", "--clear")
@output_option("--clear", is_flag=True, help="Remove all compiled programs from the folder.")
@output_options.as_json
def cache(clear: bool, as_json: bool) -> None:
    """Show the folder of compiled programs, or clear it.

    Set the environment variable SVJAX_CACHE_DIR to use another folder, or to "off" to keep no programs.
    """
    if not folder.is_on():
        off = {"on": False, "folder": None, "writable": False, "programs": 0, "bytes": 0}
        click.echo(json.dumps(off) if as_json else "The cache is off, because SVJAX_CACHE_DIR=off.")
        return
    if clear:
        folder.clear()
    path = folder.location()
    sizes = folder.sizes()
    writable = folder.can_write()
    if as_json:
        facts = {"on": True, "folder": str(path), "writable": writable, "programs": len(sizes), "bytes": sum(sizes)}
        click.echo(json.dumps(facts))
        return
    click.echo(f"{path}: {len(sizes):,} programs, {sum(sizes) / 2**20:.1f} of at most {folder.MOST_BYTES // 2**20} MB.")
    if not writable:
        click.echo("The folder can't be written, so new programs aren't kept. Set SVJAX_CACHE_DIR to another.")
