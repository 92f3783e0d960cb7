"""The `qlext` command."""

import argparse
import importlib
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from qlext import commands
from qlext._version import __version__
from qlext.numerics.checks import InputError


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="qlext", description="FX models and CVA on QuantLib.")
    parser.add_argument("--version", action="version", version=f"qlext {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for entry in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{entry.name}")
        subparser = subparsers.add_parser(entry.name, help=command.__doc__, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except InputError as error:
        print(f"qlext: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qlext: interrupted", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"qlext: warning: {message}", file=sys.stderr)
