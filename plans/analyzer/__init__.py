"""The plan that calibrates a closed phase-noise analyzer."""
