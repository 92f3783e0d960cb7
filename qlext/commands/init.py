"""Write an example job into a folder, to edit.

It writes job.toml and the CSV tables that this names. Most of their data are illustrative.
"""

import argparse
import os
from pathlib import Path

from qlext.errors import InputError
from qlext.files.embedded import example_file
from qlext.files.output import write_files

_FOLDERS = {"desk": "job", "treasury": "treasury"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="the folder, which is made if need be; nothing in it is overwritten"
    )
    parser.add_argument(
        "--example",
        choices=_FOLDERS,
        default="desk",
        help="desk (the default) is one netting set of swaps and FX trades; "
        "treasury is an exported blotter with 50 counterparties",
    )


def run(arguments: argparse.Namespace) -> None:
    example = example_file(f"{_FOLDERS[arguments.example]}/job.toml").parent
    files = {path.name: path.read_bytes() for path in sorted(example.iterdir())}
    if present := [name for name in files if os.path.lexists(arguments.folder / name)]:
        raise InputError(
            f"{arguments.folder} already has {', '.join(present)}; nothing was written. Give another folder"
        )
    write_files(arguments.folder, files)
    print(f"Wrote {len(files)} files. Run them with: qlext cva {arguments.folder / 'job.toml'}")
