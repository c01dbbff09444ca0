"""The manual's tables that come from the code. `python -m tests.tables` writes them again."""

import json
import re
from pathlib import Path

from ampm_bluesky.analysis import Settings
from ampm_bluesky.analysis.settings import MEASURING_KEYS
from ampm_bluesky.config import Model
from ampm_bluesky.contract.fields import Choice, pv_suffix
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.presets import PRESETS, configured

PAGES = sorted(Path(__file__).parents[1].glob("docs/**/*.md"))
LIMIT_KEYS = {key for key in Settings.model_fields if key.startswith("max_")} - MEASURING_KEYS
LIMIT_KEYS.add("linearity_tolerance")


def _row(*cells):
    return "| " + " | ".join(cells) + " |"


def _setting(name, setting):
    pv = f"`{name.upper()}:{pv_suffix(setting.name)}`"
    if isinstance(setting, Choice):
        return _row(
            pv,
            ", ".join(f"`{choice}`" for choice in setting.choices),
            f"`{setting.default}`",
            "",
            setting.doc,
        )
    parts = [f"{setting.atol:g}"] * bool(setting.atol)
    parts += [f"{100 * setting.rtol:g} %"] * bool(setting.rtol)
    return _row(pv, setting.domain, f"{setting.default:g}", " + ".join(parts), setting.doc)


def pvs():
    lines = [_row("PV", "Values", "Power-on", "Tolerance", "Meaning"), "|---|---|---|---|---|"]
    for name, role in INSTRUMENTS.items():
        lines += [_setting(name, setting) for setting in role.settings]
        for reading in role.readings:
            pv = f"`{name.upper()}:{pv_suffix(reading.name)}`"
            lines.append(_row(pv, f"reading, {reading.unit}", "", "", reading.doc))
        for reading in role.optional_readings:
            pv = f"`{name.upper()}:{pv_suffix(reading.name)}`"
            lines.append(_row(pv, f"optional reading, {reading.unit}", "", "", reading.doc))
        if role.readings:
            defaults = {setting.name: setting.default for setting in role.settings}
            settle, measure = role.settle_time(defaults), role.measure_time(defaults)
            times = f"By default, {settle:g} s to settle and {measure:.2g} s to measure"
            lines.append(_row(f"`{name.upper()}:Trigger`", "1", "", "", times))
    return lines


def _settings(keys):
    lines = [_row("Key", "Default", "Meaning"), "|---|---|---|"]
    for name, field in Settings.model_fields.items():
        if name in keys:
            default = "see below" if isinstance(field.default, tuple) else f"{field.default:g}"
            lines.append(_row(f"`{name}`", default, field.description))
    return lines


def measuring():
    return _settings(MEASURING_KEYS)


def limits():
    return _settings(LIMIT_KEYS)


def bench_figures():
    return _settings(Settings.model_fields.keys() - MEASURING_KEYS - LIMIT_KEYS)


def _toml(value):
    if isinstance(value, Model):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value) + " }"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)


def simulator():
    lines = ["```toml"]
    for table, model in SimConfig():
        lines += [f"[{table}]", *(f"{key} = {_toml(value)}" for key, value in model), ""]
    return [*lines[:-1], "```"]


def small():
    lines = [_row("Key", "`ordinary`", "`small`"), "|---|---|---|"]
    ordinary = configured("ordinary", {})
    for table, model in configured("small", {}):
        for key, value in model:
            if table != "instruments" and value != (was := getattr(getattr(ordinary, table), key)):
                lines.append(_row(f"`{table}.{key}`", _toml(was), _toml(value)))
    return lines


def presets():
    lines, careful = [_row("Key", "`careful`", "`ordinary`"), "|---|---|---|"], SimConfig()
    for table, keys in PRESETS["ordinary"].items():
        for key, value in keys.items():
            default = getattr(getattr(careful, table), key)
            lines.append(_row(f"`{table}.{key}`", _toml(default), _toml(value)))
    return lines


def refreshed(text):
    def table(match):
        makers = (pvs, measuring, limits, bench_figures, simulator, presets, small)
        lines = next(maker for maker in makers if maker.__name__ == match[1])()
        return "\n".join([f"<!-- table: {match[1]} -->", *lines, "<!-- end -->"])

    return re.sub(r"<!-- table: (\w+) -->.*?<!-- end -->", table, text, flags=re.DOTALL)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
