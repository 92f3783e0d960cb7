"""The `qlext` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from qlext._version import __version__
from qlext.commands import check, cva, init, ou
from qlext.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="qlext", description="FX models and CVA on QuantLib.")
    parser.add_argument("--version", action="version", version=f"qlext {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in {"cva": cva, "check": check, "ou": ou, "init": init}.items():
        subparser = subparsers.add_parser(name, help=command.__doc__, description=command.__doc__)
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


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"qlext: warning: {message}", file=sys.stderr)
