"""The causes of error in the primary calibration, each with its reading and its budget."""
