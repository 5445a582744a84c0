"""The ``xsop`` command. It exits 0 when it ran, and 2 with one plain line on bad input."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from xsop.version import __version__

_COMMANDS = ("chart", "limit", "test", "stations", "demo")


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
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            return group.main(args, prog_name="xsop", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.ClickException as error:
            _say("error", error.format_message())
        except (ValueError, OSError, ImportError) as error:
            _say("error", error)
        except click.Abort:
            _say("error", "interrupted")
            return 130
    return 2


def _say(kind: str, message: Any) -> None:
    print(f"xsop: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", message)
