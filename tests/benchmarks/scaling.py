"""Parquet files that are larger than the cluster's memory, on two workers of 1 GB each."""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

from tailaccessor import heavytail
from tailaccessor.datasets import FlatPolynomial
from tests.benchmarks import report

ROWS_A_FILE = 1_000_000
LAW = FlatPolynomial(0.6)


def write(folder, files):
    for number in range(files):
        times = (number * ROWS_A_FILE + np.arange(ROWS_A_FILE)).astype("M8[s]")
        frame = pd.DataFrame(
            {"bytes": LAW.sample(ROWS_A_FILE, number)}, pd.DatetimeIndex(times, name="time")
        )
        frame.to_parquet(Path(folder) / f"{number:03}.parquet")


def peak_megabytes():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main(client):
    rows = []
    for files in (2, 10, 100):
        with tempfile.TemporaryDirectory() as folder:
            write(folder, files)
            column = dd.read_parquet(folder, calculate_divisions=True)["bytes"]
            windows = column.resample("10min")
            tail = heavytail(column.partitions[0].resample("10min")).learn_tail()
            for work, backend, options in (
                ("10-minute windows", windows, {}),
                ("10-minute windows, `borrow=True`", windows, {"borrow": True}),
                ("10-minute windows, `smooth=True`", windows, {"smooth": True}),
                (
                    "10-minute windows, a tail learned from the first file",
                    windows,
                    {"borrow": tail},
                ),
                ("the whole column", column, {}),
            ):
                started = time.perf_counter()
                table = heavytail(backend).mean(ci=0.95, **options).compute()
                rows.append(
                    {
                        "work": work,
                        "million rows": files,
                        "seconds": time.perf_counter() - started,
                        "coverage": float(
                            np.mean((table["lower"] <= LAW.mean) & (LAW.mean <= table["upper"]))
                        ),
                        "workers' peak MB": max(client.run(peak_megabytes).values()),
                    }
                )
    table = pd.DataFrame(rows[5:]).sort_values(
        "work", kind="stable"
    )  # the first size only warms up
    report.section(
        "Two workers of 1 GB",
        "`mean(ci=0.95)` of one value a second, in Parquet files of a million rows. The peak is the\nhighest so far, since all calls run on the same workers.",
        table,
    )


if __name__ == "__main__":
    report.page("Scaling out")
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        LocalCluster(**settings, backend="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        main(client)
