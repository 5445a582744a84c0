"""The options that say how files are to be read."""

from typing import Any

import click


def file_options(command: Any) -> Any:
    """Add --group, --time-format, --skip-damaged and --keep-zeros, which ``open_cube`` takes by those names."""
    options = (
        click.option("--group", help="The group within the files, if it is not found."),
        click.option("--time-format", metavar="PATTERN", help="Take times from file names, such as '%y%m%d%H%M'."),
        click.option("--skip-damaged", is_flag=True, help="Name damaged files, and go on without them."),
        click.option("--keep-zeros", is_flag=True, help="Ignore a fill value of 0."),
    )
    for option in reversed(options):
        command = option(command)
    return command
