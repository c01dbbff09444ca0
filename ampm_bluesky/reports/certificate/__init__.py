"""The calibration certificate, as HTML and as XML."""
