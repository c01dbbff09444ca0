"""The calibrated modulator as a reference of α and φ, for every stage that applies one."""
