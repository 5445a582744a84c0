"""The ``xsop`` command. It exits 0 when it ran, and 2 with one plain line on bad input."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import click

from xsop.cli.messages import say
from xsop.version import __version__

_COMMANDS = ("audit", "chart", "limit", "test", "stations", "demo")
_TRACEBACK = "XSOP_TRACEBACK"


class _Commands(click.Group):
    """Loads a command's module only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return import_module(f"xsop.cli.{name}").command if name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="xsop")
def group() -> None:
    """Find when and where the spatial structure of a gridded archive changed."""


def main(args: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a log's code page may lack the letters of a name
            stream.reconfigure(errors="backslashreplace")
    options = _options_of(sys.argv[1:] if args is None else args)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message, options)
        try:
            return group.main(args, prog_name="xsop", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.ClickException as error:
            say("error", error.format_message())
        except click.Abort:
            say("error", "interrupted")
            return 130
        except Exception as error:
            say("error", _explained(error), options)
    return 2


def _options_of(args: Sequence[str]) -> set[str]:
    """The Python names of the options of the command that is to run."""
    command = group.get_command(click.Context(group), args[0]) if args else None
    return {str(param.name) for param in command.params if isinstance(param, click.Option)} if command else set()


def _explained(error: Exception) -> Exception | str:
    if isinstance(error, MemoryError):
        reason = f" {str(error).rstrip('.')}." if str(error) else ""
        return f"Out of memory.{reason} Work on a smaller part of the data, or on a machine with more memory."
    if isinstance(error, ValueError | OSError | ImportError):
        return error
    if os.environ.get(_TRACEBACK):
        raise error
    # Status 1 and a traceback would pass for findings, in an unattended job.
    return f"Unexpected {type(error).__name__}: {error}. Please report it; {_TRACEBACK}=1 shows where it arose."
