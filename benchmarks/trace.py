"""Reading --count rows, against pandas.read_csv told how the file is laid out."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ampm_bluesky.formats.traces.exports import read_trace
from benchmarks.report import count_option, verdict

TARGET = 3.0
REPEATS = 3


def cases(offset, level):
    """Name, text, and the arguments that pandas needs."""
    rows = "".join(f"{f:.6f},{y:.6f}\n" for f, y in zip(offset, level, strict=True))
    plain = f"Offset (Hz),L (dBc/Hz)\n{rows}"
    yield "commas", plain, {}
    yield "decimal commas", plain.replace(",", ";").replace(".", ","), {"sep": ";", "decimal": ","}
    yield "spaces", rows.replace(",", "  "), {"sep": r"\s+", "header": None}
    header = f"Type;FSWP-26;\nTrace;1;\ny-Unit;dBc/Hz;\nValues;{len(offset)};\n"
    export = header + rows.replace(",", ";").replace("\n", ";\n")
    yield "R&S, CRLF", export.replace("\n", "\r\n"), {"sep": ";", "skiprows": 4, "header": None}


def timed(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - start, result


def main():
    count = count_option(__doc__, 1_000_000)
    offset = np.geomspace(1, 1e7, count)
    level = -80 - 10 * np.log10(offset) + np.random.default_rng(1).normal(size=count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.csv"
        for name, text, arguments in cases(offset, level):
            path.write_bytes(text.encode())
            ours = peer = np.inf
            for _ in range(REPEATS):
                peer = min(peer, timed(pd.read_csv, path, **arguments)[0])
                seconds, trace = timed(read_trace, path)
                ours = min(ours, seconds)
            np.testing.assert_allclose(trace.l_dbc_hz, level, rtol=0, atol=1e-6)
            figure = f"{ours:.2f} s, {ours / peer:.2f} times pandas.read_csv"
            verdict(f"{count} rows, {name}", figure, f"{TARGET:g}", ours <= TARGET * peer)


if __name__ == "__main__":
    main()
