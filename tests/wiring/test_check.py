import pytest

from ampm_bluesky.plans.wiring.check import check_bench
from tests.direct import Lab


def check(lab):
    return {each.item: each for each in lab.run(check_bench(lab.bench))}


@pytest.mark.parametrize("theta", [0.0, -100.0])
def test_a_sound_bench_passes_and_is_left_safe(theta):
    lab = Lab(modulator={"theta_deg": theta}, errors={"lockin_phase_deg": theta + 10})
    assert {each.verdict for each in check(lab).values()} == {"ok"}
    state = lab.state
    assert not state.is_on("audio")
    assert not state.is_on("synthesizer")
    routes = [state.route(name) for name in ("path", "preamp", "injection")]
    assert routes == ["through", "bypassed", "off"]
    assert lab.documents == []


@pytest.mark.parametrize(
    ("faults", "item", "words"),
    [
        ({"cable_off": "power_meter"}, "carrier path", "sensor"),
        ({"cable_off": "analyzer"}, "analyzer's input", "cable"),
        ({"cable_off": "power_detector"}, "power detector", "cables"),
        ({"cable_off": "synthesizer"}, "offset tone", "cable"),
        ({"cable_off": "modulator"}, "modulator", "pump"),
        ({"cable_off": "audio_q"}, "modulator", "Q drive"),
        ({"cable_off": "detector_i"}, "I-Q detector", "I output"),
        ({"cable_off": "system_am"}, "system", "AM output"),
        ({"swap_iq": True}, "I-Q detector", "Swap"),
        ({"lockin_unlock": True}, "I-Q detector", "unlocked"),
        ({"stuck_unseen": "preamp"}, "sensor's amplifier", "switch"),
        ({"stuck_unseen": "selector_b"}, "system", "AM output"),
    ],
)
def test_a_fault_is_found_where_it_is(faults, item, words):
    failed = [each for each in check(Lab(faults=faults)).values() if each.verdict == "FAILED"]
    assert [each.item for each in failed] == [item]
    assert words in failed[0].found + failed[0].remedy


def test_the_amplifier_is_not_switched_in_behind_a_wrong_attenuator():
    found = check(Lab(wiring={"attenuator_db": 10.0}))
    assert (found["attenuator"].verdict, found["sensor's amplifier"].verdict) == (
        "FAILED",
        "skipped",
    )


def test_an_analyzer_that_stops_short_of_the_third_harmonic_is_a_warning():
    found = check(Lab(wiring={"analyzer_top_hz": 250e6}))
    assert {item: each.verdict for item, each in found.items() if each.verdict != "ok"} == {
        "harmonics": "warning"
    }


def test_weak_points_are_warnings_with_the_value_to_set():
    found = check(Lab(wiring={"isolation_db": 85.0}, sources={"synthesizer_level_db": -6.0}))
    assert (found["isolation"].verdict, found["offset tone"].verdict) == ("warning", "warning")
    assert found["offset tone"].remedy == "Set synthesizer_loss_db to 14."
