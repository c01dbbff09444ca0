import pytest

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.traces.touchstone import attenuation_db
from tests.formats.exports import SAMPLES, needs_samples

pytest.importorskip("skrf")

# S21 is -40 dB, then -20 dB; S12 differs, to show which is read.
PAD = "! a pad\n# MHz S MA R 50\n100 0 0 0.01 170 0.5 0 0 0\n300 0 0 0.1 -10 0.5 0 0 0\n"


@pytest.mark.parametrize("text", [PAD, "Title\n" + PAD.replace(".", ",").lower()])
def test_loss_is_interpolated_in_db(tmp_path, text):
    (path := tmp_path / "pad.txt").write_text(text, encoding="utf-16")
    assert [attenuation_db(path, f) for f in (1e8, 2e8)] == pytest.approx([40, 30])


@needs_samples
def test_a_real_attenuator():
    losses = [attenuation_db(SAMPLES / "minicircuits_vat10.s2p", f) for f in (1e6, 6e9)]
    assert losses == pytest.approx([9.626559, 10.921240], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "text", "frequency", "message"),
    [
        ("a.s2p", PAD, 99e6, "covers"),
        ("a.s2p", PAD[:-9], 1e8, "truncated"),
        ("a.s1p", PAD, 1e8, "1 port"),
        ("a.s2p", "1,2\n", 1e8, "option line"),
        ("a.s2p", PAD.replace("0.01", "0"), 1e8, "no S21"),
    ],
)
def test_refusals(tmp_path, name, text, frequency, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        attenuation_db(tmp_path / name, frequency)
