import shutil

import pytest

import qlext


@pytest.fixture
def job(tmp_path):
    """A copy of the embedded job's file, with its tables beside it."""
    return shutil.copytree(qlext.example_file("job/job.toml").parent, tmp_path / "job") / "job.toml"
