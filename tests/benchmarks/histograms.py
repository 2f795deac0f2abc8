"""Histograms beside linear interpolation in a bucket, and samples with very unequal weights."""

import numpy as np
from scipy import stats

from tests.benchmarks import report
from tests.simulation import buckets, laws, sampled
from tests.simulation.buckets import LAWS, LAYOUTS

RUNS = 500
ASKED = {"mean": None, "99% point": 0.99, "99.99% point": 0.9999}


def cells(edges, table, truths):
    backend, row = buckets.groups(edges, table), {}
    for title, truth in truths.items():
        q, options = ASKED[title], {"counts": "n", "ci": 0.95, "progress": False}
        found = backend.mean(**options) if q is None else backend.quantile(q, **options)
        width = (found["upper"] - found["lower"]).median() / truth
        estimates = found["estimate"], buckets.interpolated(edges, table, q)
        errors = (f"{np.median(np.abs(one / truth - 1)):.1%}" for one in estimates)
        row[title] = f"{laws.coverage(found, truth):.2f}, {width:.2f}; {', '.join(errors)}"
    return row


def known(each, rng):
    for name, law in each.items():
        truths = {title: law.mean() if q is None else law.ppf(q) for title, q in ASKED.items()}
        for layout, edges in LAYOUTS.items():
            for n in (5000, 500_000):
                table = buckets.counts(law, edges, n, RUNS, rng)
                yield {"data": name, "buckets": layout, "values": f"{n:,}"} | cells(
                    edges, table, truths
                )


def real(rng):
    for name in laws.FILES:
        values = laws.last_column(name)
        values = 0.05 * values / np.median(values[values > 0])
        truths = {"mean": values.mean(), "99% point": np.quantile(values, 0.99)}
        for layout, edges in LAYOUTS.items():
            places = np.maximum(np.searchsorted(edges, values) - 1, 0)
            shares = np.bincount(places, minlength=len(edges) - 1) / len(values)
            table = rng.multinomial(20_000, shares, RUNS // 2)
            yield {"data": name, "buckets": layout} | cells(edges, table, truths)


def scored(table, truth):
    width = (table["upper"] - table["lower"]).median() / truth
    return f"{laws.coverage(table, truth):.2f}, {width:.2f}"


def unequal_weights(rng):
    for weight, others in ((10, 300), (100, 100), (1000, 100), (1000, 1000)):
        frame, quantile = sampled.errors_kept(rng, RUNS, weight, others)
        backend, options = (
            frame.groupby("run")["value"].heavytail,
            {"weights": "weights", "ci": 0.95},
        )
        yield (
            {"weight": f"{weight:,}", "rows with it": f"{others:,}"}
            | {
                f"q={q}": scored(backend.quantile(q, **options), quantile(q))
                for q in (0.05, 0.5, 0.9, 0.99, 0.999)
            }
            | {
                "q=0.99, borrowed": scored(
                    backend.quantile(0.99, borrow=True, **options), quantile(0.99)
                )
            }
        )


def totals(rng):
    for name, design in sampled.DESIGNS.items():
        frame, truth = design(rng, RUNS)
        backend = frame.groupby("run")["value"].heavytail
        yield {"design": name} | {
            title: scored(backend.sum(weights="weights", ci=0.95, borrow=borrow), truth)
            for title, borrow in (("default", False), ("`borrow=True`", True))
        }


if __name__ == "__main__":
    report.page("Histograms and unequal weights", real_data=True)
    rng = np.random.default_rng(0)
    report.section(
        "Histograms",
        f"""Each cell has the coverage of the 95% interval in {RUNS} runs and its median width; then the median error of our estimate,
and that of linear interpolation in the bucket. Widths and errors are shares of the truth. The buckets grow by 9%, by 41%, or
as Prometheus' defaults do, from 5 ms to 10 s. The median value is 32 ms for the Lomax data, and 50 ms for the lognormal, whose
sigma is 1.""",
        list(known(LAWS, rng)),
    )
    report.section(
        "Heavier and slower",
        "Here the 99.99% point lies past Prometheus' last edge.",
        list(
            known(
                {
                    "Lomax 1.5": stats.lomax(1.5, scale=0.1),
                    "lognormal, sigma 1.5": stats.lognorm(1.5, scale=0.1),
                },
                rng,
            )
        ),
    )
    report.section(
        "Real populations",
        "20,000 values are drawn from each file, scaled so that the median of its positive values is 50 ms.",
        list(real(rng)),
    )
    report.section(
        "Quantiles with unequal weights",
        """A log keeps 500 errors with a weight of 1, and a sample of the other requests with a larger weight. The errors are ten
times slower. Each cell has the coverage, and the median width over the truth.""",
        list(unequal_weights(rng)),
    )
    report.section("Totals", "The same two figures, for `sum(weights=)`.", list(totals(rng)))
