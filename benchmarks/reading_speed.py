"""Reading a series from large files, against pandas told exactly how to read each."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import epimedia as em

DAYS = pd.date_range("2020-01-01", periods=1000)
RANDOM = np.random.default_rng(0)


def long_frame(rows):
    places = [f"place {k}" for k in range(rows // len(DAYS))]
    return pd.DataFrame(
        {
            "date": np.tile(DAYS, len(places)),
            "place": np.repeat(places, len(DAYS)),
            "cases": RANDOM.integers(0, 5000, rows),
            "deaths": RANDOM.integers(0, 50, rows),
        }
    )


def long(path, rows, pattern="%Y-%m-%d", sep=","):
    long_frame(rows).to_csv(path, index=False, sep=sep, date_format=pattern)

    def peer():
        frame = pd.read_csv(path, sep=sep, parse_dates=["date"], date_format=pattern)
        return frame.cases[frame.place == "place 7"]

    return lambda: em.data(path, "cases", where={"place": "place 7"}), peer


def day_first(path, rows):
    return long(path, rows, "%d.%m.%Y", ";")


def wide(path, rows):
    long_frame(rows).pivot(index="place", columns="date", values="cases").to_csv(path)
    return lambda: em.data(path, "place 7"), lambda: pd.read_csv(path, index_col=0).loc["place 7"]


def one_series(path, rows):
    pd.DataFrame({"t": np.arange(rows), "y": RANDOM.random(rows).round(9)}).to_csv(
        path, index=False
    )
    return lambda: em.data(path, "y"), lambda: pd.read_csv(path).y


def timed(function, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        result = function()
        times.append(time.process_time() - start)
    return min(times), result


if __name__ == "__main__":
    warnings.simplefilter("ignore", em.EpimediaWarning)
    print("| File | Values | epimedia, s | pandas, s | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for case in (long, day_first, wide, one_series):
            for rows in (100_000, 1_000_000):
                ours, peer = case(Path(folder, "data.csv"), rows)
                (seconds, series), (baseline, expected) = timed(ours), timed(peer)
                np.testing.assert_allclose(series.values, expected, rtol=1e-12)
                figures = f"{seconds:.2f} | {baseline:.2f} | {seconds / baseline:.1f}"
                print(f"| {case.__name__.replace('_', ' ')} | {rows:,} | {figures} |")
