"""The `qlext` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from qlext._version import __version__
from qlext.commands import check, cva, init, ou
from qlext.errors import InputError

_COMMANDS = {"init": init, "check": check, "cva": cva, "ou": ou}
_DESCRIPTION = "Exposure, CVA and FX models on QuantLib. A job is a TOML file that names tables of trades and quotes."
_EPILOG = (
    "To start, write an example job with `qlext init DIR`, and run it with `qlext cva DIR/job.toml`. "
    "`qlext COMMAND --help` describes a command. The exit status is 0 on success, and 2 for bad input."
)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="qlext", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"qlext {__version__}")
    subparsers = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        summary = (command.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(name, help=summary, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a trade's name need not fit the console's code page
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"qlext: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("qlext: out of memory; use fewer paths, dates or trades, or a machine with more", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qlext: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"qlext: warning: {message}", file=sys.stderr)
