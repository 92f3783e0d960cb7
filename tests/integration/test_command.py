import json
import subprocess
import sys

import pytest
from distributed import LocalCluster

import qlext
from qlext.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def api_summary():
    return qlext.run_job(qlext.example_file("job/job.toml"), 64).summary()


def test_cva_prints_a_summary_and_writes_a_chart(capsys, tmp_path):
    assert main(["cva", "--paths", "64"]) == 0
    output = capsys.readouterr()
    assert f"{api_summary()['cva']:,.2f}" in output.out
    assert "illustrative" in output.out
    assert output.err == ""
    assert [path.name for path in tmp_path.iterdir()] == ["exposure.png"]


def test_init_then_json_and_report_equal_the_api(capsys, tmp_path):
    assert main(["init", "job"]) == 0
    capsys.readouterr()
    assert main(["cva", "job/job.toml", "--json", "--paths", "64", "--out", "report"]) == 0
    assert (
        json.loads(capsys.readouterr().out)
        == json.loads((tmp_path / "report" / "result.json").read_text())
        == api_summary()
    )


def test_init_overwrites_nothing(capsys, tmp_path):
    (tmp_path / "cds.csv").write_text("mine")
    assert main(["init", "."]) == 2
    assert "already has cds.csv" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_ou_equals_the_api(capsys, tmp_path):
    assert (
        main(["ou", str(qlext.example_file("ecb_rates.csv")), "--column", "gbp", "--method", "kalman", "--json"]) == 0
    )
    model = qlext.calibrate_ou(qlext.read_series(qlext.example_file("ecb_rates.csv"), "GBP"), "kalman").model
    assert json.loads(capsys.readouterr().out)["methods"]["kalman"]["speed"] == model.speed
    assert main(["ou"]) == 0
    assert "No mean reversion shown" in capsys.readouterr().out
    assert (tmp_path / "cone.png").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["cva", "missing.toml"],
        ["cva", "--paths", "0"],
        ["cva", "--paths", "99999999999"],
        ["ou", "."],
        ["ou", "--column", "XYZ"],
        ["ou", "--chart", "a.txt"],
    ],
)
def test_bad_input_gives_one_message_and_status_two(arguments, capsys):
    assert main(arguments) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n"), output.err[:7]) == ("", 1, "qlext: ")


def test_the_scheduler_option(capsys):
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert main(["cva", "--json", "--paths", "64", "--scheduler", cluster.scheduler_address]) == 0
    assert json.loads(capsys.readouterr().out) == api_summary()


def test_import_loads_no_heavy_library_and_compiles_nothing():
    script = """
import sys, numba.core.event
with numba.core.event.install_recorder("numba:compile") as recorder:
    import qlext
print(len(recorder.buffer), sorted({"matplotlib", "dask", "distributed", "statsmodels", "openpyxl"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "0 []\n"
