"""The modulator's two drives against the offset, as a table."""

import math

from rich.table import Table

from ampm_bluesky.analysis.results.receiver import FlatnessResult
from ampm_bluesky.display import new_table, number_columns, titled
from ampm_bluesky.units import DB_PER_NEPER, amplitude_db


def flatness_table(result: FlatnessResult) -> Table:
    run = result.run
    title = titled(f"{run.title}, run {run.uid[:8]}", run.simulated).plain
    headings = ("Hz", "I (dB)", "Q (dB)", "u (dB)", "Lag of Q (°)", "u (°)")
    table = new_table(*number_columns(*headings), title=title, tight=True)
    table.caption = "Against the tone. Later stages correct the drives by these."
    for k, hertz in enumerate(result.frequency):
        table.add_row(
            f"{hertz:g}",
            f"{amplitude_db(result.gain_i[k]):+.3f}",
            f"{amplitude_db(result.gain_q[k]):+.3f}",
            f"{DB_PER_NEPER * result.gain_u[k]:.3f}",
            f"{math.degrees(result.lag[k]):+.3f}",
            f"{math.degrees(result.lag_u[k]):.3f}",
        )
    return table
