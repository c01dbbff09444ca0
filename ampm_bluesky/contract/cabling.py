"""What each route of a switch means to someone who holds the cables."""

_ROUTES = {
    ("path", "through"): "Connect the DUT's output straight to the coupler's main line.",
    ("path", "attenuator"): "Connect the DUT's output to the coupler's main line through the "
    "reference attenuator.",
    ("path", "off"): "Take the DUT's output off the coupler's main line, and terminate both ends "
    "in 50 Ω.",
    ("injection", "on"): "Connect the modulator's output to the coupler's side arm.",
    ("injection", "off"): "Take the modulator's output off the coupler's side arm, and terminate "
    "both ends in 50 Ω.",
    ("dut", "in"): "Put the DUT into the carrier's path.",
    ("dut", "bypassed"): "Replace the DUT by a bypass that has its loss and phase.",
    ("preamp", "in"): "Put the amplifier and its filter ahead of the power sensor.",
    ("preamp", "bypassed"): "Connect the power sensor directly, without the amplifier.",
}
_INPUTS = {
    "selector": "the lock-in's input A and the voltmeter",
    "reference": "the lock-in's reference input",
    "selector_a": "the digitizer's channel A",
    "selector_b": "the digitizer's channel B",
}
OUTPUTS = {
    "sync": "the audio source's sync",
    "detector_i": "the I-Q detector's I output",
    "detector_q": "the I-Q detector's Q output",
    "power_detector": "the power detector's output",
    "system_pm": "the system's PM output",
    "system_am": "the system's AM output",
    "receiver": "the IF output of the receiver's mixer",
    "pll": "the amplified output of the loop's mixer",
    "pll_tuning": "the loop's tuning voltage, through its dc block,",
    "delay_line": "the amplified output of the discriminator's mixer, with the line in place and "
    "the mixer in quadrature,",
    "delay_line_bypassed": "the amplified output of the discriminator's mixer, with an attenuator "
    "of the line's loss in place of the line and the mixer in quadrature again,",
    "delay_line_unmodulated": "the amplified output of the discriminator's mixer, with the line "
    "fed from ahead of the modulator at the same level and the mixer in quadrature again,",
    "terminated": "a 50 Ω termination",
}


def instruction(switch: str, route: str) -> str:
    if switch not in _INPUTS:
        return _ROUTES.get((switch, route), f"Set the {switch} switch to '{route}'.")
    output = OUTPUTS.get(route, f"the output {route.replace('_', ' ')}")
    return f"Connect {output} to {_INPUTS[switch]}."
