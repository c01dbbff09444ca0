"""`ampm trace --calibration` states an uncertainty only where something supports it."""

import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from ampm_bluesky import Store, plans
from ampm_bluesky.analysis import Calibration, Quantity, Settings
from ampm_bluesky.analysis.offline.corrected_trace import read_calibrated
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.trace import TraceOptions
from ampm_bluesky.uncertainty.terms import Term
from tests.direct import stated_lab
from tests.formats.exports import POINTS, columns, pnp, rohde

OFFSETS = np.array([100, 1225, 1e4, 1e5, 2e5])


def trace(line):
    done = CliRunner().invoke(app, ["trace", *line.split(), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def read_with(path, options, results):
    return read_calibrated(path, options, results, Settings(), results.runs[-1].time)


def test_a_k_phi_holds_at_its_tone_and_as_far_as_a_response_carries_it(
    stated, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(stated.data, "ampm-data")
    volts = 1e-7 * 0.3 / np.abs(1 + 1j * OFFSETS / 120e3)  # L is −143.01 dBc/Hz
    np.savetxt("v", np.c_[OFFSETS, volts], delimiter=",", header="f (Hz),v (V/rtHz)", comments="")
    line = f"v --carrier 100MHz --calibration {stated.calibration.id}"

    bare = trace(f"{line} --plot v.svg --csv bare.csv")
    assert [u is not None for u in bare["u_db"]] == [False, True, False, False, False]
    assert {spot["u_db"] for spot in bare["spots"]} == {None} == {bare["integrated"]["u_relative"]}
    assert "response_unknown" in bare["warning_codes"]

    lab = stated_lab().calibrated(stated.calibration)
    with Store("ampm-data").writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        lab.run(plans.calibrate_response(lab.bench))
    swept = trace(f"{line} --high 100kHz --csv out.csv")
    *u_db, beyond = swept["u_db"]
    assert beyond is None
    assert (np.abs(np.add(swept["l_dbc_hz"][:4], 143.01)) < 2 * np.array(u_db)).all()
    assert max(u_db) < 0.1
    assert 0 < swept["integrated"]["u_relative"] < 0.01
    with pytest.raises(InputError, match="corrected already"):
        read_with(Path("out.csv"), TraceOptions(unit="V/rtHz"), stated.calibration)


def correction(instrument):
    one_db = Quantity(1.0, "dB", (Term("u", "u", "B", None, (0.1,)),))
    points = tuple(AnalyzerPoint(f, -60, -61, one_db, None) for f in (10.0, 1e4))
    run = RunInfo(id="0123abcd", stage="analyzer_sheet", carrier_frequency=2e8, evaluation=2)
    return Calibration([AnalyzerResult(points, instrument, "sheet", (), run=run)])


@pytest.mark.parametrize(
    ("text", "instrument", "code"),
    [
        (rohde(POINTS), "Rohde&Schwarz,FSWP8,1322.8003K08/101234,3.0", None),
        (rohde(POINTS), "FSWP-26 SN 1008", "other_instrument"),
        (rohde(POINTS), "R&S FSW-8", "other_instrument"),
        (f"IMO Hewlett-Packard, E4402B, MY1\n{pnp(POINTS)}", "FSWP-8", "other_instrument"),
        (f"# ampm.model=FSW-8\n{columns(POINTS)}", "FSWP-8", "other_instrument"),
        (rohde(POINTS), "", "instrument_unknown"),
        (columns(POINTS), "FSWP-8", "instrument_unknown"),
    ],
)
def test_another_analyzers_correction_is_pointed_out(tmp_path, text, instrument, code):
    (path := tmp_path / "t").write_text(text)
    found = read_with(path, TraceOptions(), correction(instrument))
    codes = [notice.code for notice in found.warnings if "instrument" in notice.code]
    assert codes == ([code] if code else [])
    assert (found.u_db is None) == (code == "other_instrument")


@pytest.mark.parametrize(
    "comment",
    [
        "ampm.corrected_by=0123abcd",
        # As release 1.0.0 wrote them.
        "Corrected with analyzer calibration 0123abcd of 'FSWP', from 10 Hz to 100 Hz.",
        "k_phi is from calibration 0123abcd: at 1225 Hz",
        "Calibration 0123abcd. 14 records.",
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_no_trace_is_corrected_twice(tmp_path, comment, pack):
    path = Path(tmp_path, "t")
    path.write_bytes(pack(f"# {comment}\n{columns(POINTS)}".encode()))
    with pytest.raises(InputError, match="corrected already"):
        read_with(path, TraceOptions(), correction("FSWP-8"))
