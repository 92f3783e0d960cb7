"""Write the embedded job into a folder, to edit."""

import argparse
import os
from pathlib import Path

from qlext.errors import InputError
from qlext.files.embedded import example_file
from qlext.files.output import write_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="nothing in it is overwritten")


def run(arguments: argparse.Namespace) -> None:
    files = {path.name: path.read_bytes() for path in sorted(example_file("job/job.toml").parent.iterdir())}
    if present := [name for name in files if os.path.lexists(arguments.folder / name)]:
        raise InputError(
            f"{arguments.folder} already has {', '.join(present)}; nothing was written. Give another folder"
        )
    write_files(arguments.folder, files)
    print(f"Wrote {len(files)} files. Run them with: qlext cva {arguments.folder / 'job.toml'}")
