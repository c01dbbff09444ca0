import json
import math

import pytest
from typer.testing import CliRunner

from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError
from tests.formats.exports import POINTS, tim


@pytest.fixture
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "$a_$.tim").write_text(tim(POINTS))
    return lambda line: CliRunner().invoke(app, ["trace", *line.split()], catch_exceptions=False)


def test_the_answer_of_an_fswp_over_a_band(trace, tmp_path):
    flat = -56.47166 - 60
    (tmp_path / "flat").write_text(f"f (Hz),L (dBc/Hz)\n10,{flat}\n1e7,{flat}\n")
    text = trace("flat --carrier 200MHz --low 1MHz --high 2e6").stdout
    assert "-56.47 dBc" in text
    assert "0.12163°" in text
    assert "1.6894 ps" in text


def test_csv_reads_back_as_the_same_result(trace, tmp_path):
    first = json.loads(trace("$a_$.tim --json --csv out.csv --plot out.svg").stdout)
    assert list(zip(first["offset_hz"], first["l_dbc_hz"], strict=True)) == POINTS
    again = json.loads(trace("out.csv --json").stdout)
    for key in ("carrier_hz", "offset_hz", "l_dbc_hz", "am", "spots", "integrated"):
        assert again[key] == first[key]
    assert "PM spurs" in (tmp_path / "out.svg").read_text()


def test_a_voltage_spectrum_carries_the_uncertainty_of_k_phi(trace, tmp_path):
    (tmp_path / "v").write_text("x,f,v\n7,1,1e-6\n8,101,1e-6\n")
    run = trace("v --columns f,3 --unit V/rtHz --k-phi 0.5 --u-k-phi 0.005 --spot 30 --json")
    result = json.loads(run.stdout)
    assert result["carrier_hz"] is None
    assert result["integrated"]["phase_rad"] == pytest.approx(2e-5)
    assert result["integrated"]["u_relative"] == pytest.approx(0.01)
    assert result["spots"][0]["u_db"] == pytest.approx(20 * math.log10(1.01), rel=0.01)
    assert "taken as Hz" in run.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--high 1MHz", "nothing is extrapolated"),
        ("--low 100 --high 20", "empty"),
        ("--carrier nan", "--carrier"),
        ("--carrier 0", "positive"),
        ("--plot out.xyz", ".png"),
        ("--csv ./$a_$.tim", "overwrite"),
        ("--columns 1", "--columns 1,2"),
    ],
)
def test_bad_options_write_nothing(trace, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        trace(f"$a_$.tim --csv out.csv {options}")
    assert [file.read_text() for file in tmp_path.iterdir()] == [tim(POINTS)]
