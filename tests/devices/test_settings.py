"""Changing the settings in a session."""

import bluesky.plan_stubs as bps
import pytest

from ampm_bluesky import InputError, plans
from ampm_bluesky.analysis import Settings
from tests.direct import Lab


def test_the_keys_given_change_and_count_as_stated_and_the_rest_stay():
    # A tone that `restore` adopted is off its default, and yet not stated.
    adopted = Settings.model_construct({"vswr"}, vswr=1.1, tone_frequency=2000.0)
    lab = Lab(settings=adopted)
    lab.bench.settings.put({"attenuator_db": 40.01})
    lab.run(bps.mv(lab.bench.settings, {"pickup_db": -100}))  # its default
    lab.run(plans.calibrate_detector(lab.bench))
    stored = lab.documents[0][1]["ampm"]
    assert stored["stated"] == ["attenuator_db", "pickup_db", "vswr"]
    changed = {"attenuator_db": 40.01, "vswr": 1.1, "tone_frequency": 2000.0}
    assert stored["settings"] == Settings().model_dump(mode="json") | changed
    lab.bench.settings.put(Settings())
    assert not lab.bench.settings.get().model_fields_set


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vswr": 1.1, "atenuator_db": 41}, "Did you mean 'attenuator_db'"),
        ({"attenuator_db": 400}, "at most 80"),
        ({"attenuator_db": True}, "true and false"),
        ({"drive_current": 1e-3}, "sweep_current must be"),
        (41, "Give the keys"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(given, message):
    settings = Lab().bench.settings
    before = settings.get()
    with pytest.raises(InputError, match=message):
        settings.put(given)
    assert settings.get() is before


def test_the_calibration_in_force_stays_and_that_is_said(calibrated, caplog):
    bench = Lab().calibrated(calibrated.calibration).bench
    bench.settings.put({"attenuator_db": 40.0})  # the same figure, but now stated
    assert "stays in force as it was evaluated" in caplog.text
    assert bench.calibration.get() is calibrated.calibration
    caplog.clear()
    bench.settings.put({"attenuator_db": 40.0})
    assert not caplog.text
    bench.settings.put({"tone_frequency": 2000})
    assert "plans will now refuse it" in caplog.text
    with pytest.raises(InputError, match="tone of 1225 Hz"):
        list(plans.calibrate_system(bench))


def test_only_a_calibration_can_be_put_in_force():
    with pytest.raises(InputError, match="restore"):
        Lab().bench.calibration.put("1234abcd")


@pytest.mark.parametrize("key", ["attenuator_db", "atenuator"])
def test_an_assignment_is_refused_since_no_plan_would_see_it(key):
    settings = Lab().bench.settings
    with pytest.raises(InputError, match=f'put\\({{"{key}": 41}}'):
        setattr(settings, key, 41)
    settings.kind = "normal"  # ophyd's own attributes still can be


def test_typing_the_settings_shows_each_with_its_meaning():
    settings = Lab(settings=Settings(attenuator_db=40.0123456)).bench.settings
    rows = [line.split() for line in settings._repr_mimebundle_()["text/plain"].splitlines()]
    assert ["attenuator_db", "40.0123456", "yes", "The"] in [row[:4] for row in rows]
    assert ["tone_frequency", "1225.0", "The", "frequency"] in [row[:4] for row in rows]
