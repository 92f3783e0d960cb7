"""The data that ship with the package."""

from pathlib import Path

from qlext.checks import one_of

_DATA = Path(__file__).parents[1] / "data"


def example_file(name: str) -> Path:
    """The path of an embedded file.

    It is "ecb_rates.csv" (ten currencies per euro), "job/job.toml", "treasury/job.toml" or a table beside either job.
    """
    return _DATA / one_of("name", name, sorted(path.relative_to(_DATA).as_posix() for path in _DATA.rglob("*.*")))
