"""The command `inspect`."""

from typing import Any

import click

from svjax.cli import data_options, messages, output_options, outputs
from svjax.cli.commands import command
from svjax.cli.options import take
from svjax.messages import quoted


@command("prices.csv", "book.xlsx --sheet Daily --from 2015")
@click.argument("file")
@data_options.columns
@data_options.span
@data_options.layout()
@output_options.of_a_table
def inspect(file: str, columns: tuple[str, ...], **options: Any) -> None:
    """Show what would be read from FILE, and a command to fit it.

    For each column it counts the values, the missing values, the zeros, and the values that repeat the one before. It
    also says whether the column looks like prices, returns, or levels that aren't all positive.
    """
    from svjax.core.display.tables import Section, as_text, format_table, plain_rows
    from svjax.io.returns import Reading
    from svjax.io.stacks import StackError
    from svjax.io.survey import survey

    wanted = outputs.Outputs(options, file)
    reading = Reading(layout=data_options.read_layout(options), **take(options, "since", "until"))
    speaker = messages.current()
    heading: list[Section] = []
    try:
        found = survey(file, columns, reading)
    except StackError as error:
        if file == "-":
            raise
        heading.append(speaker.in_flags(error.finding + " The first is shown."))
        layout = reading.layout or {}
        where = layout.get("where", {}) | {name: [value] for name, value in error.first.items()}
        found = survey(file, columns, reading._replace(layout=layout | {"where": where}))
    for fault in found.faults.values():
        speaker.say("Warning", fault)
    fit = None if found.flags is None else " ".join(map(quoted, ["svjax", "sample", file, *found.flags]))
    sections = [*heading, f"{file}: {found.describe_rows()}", format_table(found.columns)]
    faults = {name: speaker.in_flags(fault) for name, fault in found.faults.items()}
    record = {"rows": found.rows, "first": found.first, "last": found.last, "step": found.step, "faults": faults}
    wanted.deliver(
        lambda: as_text(sections) + (f"\n\nTo fit it:\n  {fit}" if fit else ""),
        lambda: record | {"columns": plain_rows(found.columns), "command": fit},
        csv=outputs.csv(lambda: found.columns.rename_axis("column")),
    )
