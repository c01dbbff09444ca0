"""Reading --count rows, against pandas.read_csv told how the file is laid out."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ampm_bluesky.formats.traces.exports import read_trace
from benchmarks.report import Figure, column, main
from benchmarks.running import best_times, in_fresh_processes


def cases(offset, level):
    """Name, text, and the arguments that pandas needs."""
    rows = "".join(f"{f:.6f},{y:.6f}\n" for f, y in zip(offset, level, strict=True))
    plain = f"Offset (Hz),L (dBc/Hz)\n{rows}"
    yield "commas", plain, {}
    yield "decimal commas", plain.replace(",", ";").replace(".", ","), {"sep": ";", "decimal": ","}
    yield "spaces", rows.replace(",", "  "), {"sep": r"\s+", "header": None}
    header = f"Type;FSWP-26;\nTrace;1;\ny-Unit;dBc/Hz;\nValues;{len(offset)};\n"
    export = header + rows.replace(",", ";").replace("\n", ";\n")
    yield "an R&S export", export.replace("\n", "\r\n"), {"sep": ";", "skiprows": 4, "header": None}
    quoted = '"' + plain.replace(",", '","').replace("\n", '"\n"')
    yield "quoted cells", quoted.removesuffix('"'), {}


def one_run(count, seed):
    """By layout, our processor seconds and those of pandas."""
    offset = np.geomspace(1, 1e7, count)
    level = -80 - 10 * np.log10(offset) + np.random.default_rng(seed).normal(size=count)
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.csv"
        for name, text, arguments in cases(offset, level):
            path.write_bytes(text.encode())
            both = [partial(read_trace, path), partial(pd.read_csv, path, **arguments)]
            found[name] = [cpu for _, cpu in best_times(both, 3)]
            np.testing.assert_allclose(read_trace(path).l_dbc_hz, level, rtol=0, atol=1e-6)
    return found


def measure(count=1_000_000):
    return count, in_fresh_processes(partial(one_run, count))


def tables(found):
    count, runs = found
    figures = []
    for name in runs[0]:
        ours, peer = np.transpose(column(runs, name))
        figures += [
            Figure(f"Our time, {name}", "s", ours),
            Figure(f"Time against pandas, {name}", "times", ours / peer, "at most 3"),
        ]
    return {f"A trace of {count} rows": figures}


if __name__ == "__main__":
    main(measure, tables)
