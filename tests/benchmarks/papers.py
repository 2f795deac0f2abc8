"""The tables and examples of the tail-index papers, beside what this library gives."""

import numpy as np
import pandas as pd
from scipy import stats

from tailaccessor import heavytail
from tests.benchmarks import report
from tests.simulation import laws

RUNS = 1000
INDICES = (0.5, 1.0, 1.5)


def stable(index, shape, rng):
    """Symmetric, by the method of Chambers, Mallows and Stuck."""
    angle, weight = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.exponential(size=shape)
    bend = (np.cos((1 - index) * angle) / weight) ** ((1 - index) / index)
    return np.sin(index * angle) / np.cos(angle) ** (1 / index) * bend


def student(index, shape, rng):
    return rng.standard_t(index, shape)


def burr(index, shape, rng):
    return rng.pareto(index, shape) * rng.choice([-1, 1], shape)


def log_gamma(form):
    return lambda index, shape, rng: np.exp(rng.gamma(form, 1 / index, shape))


MA7, AR = {"ma": np.ones(6)}, {"ar": [0.8]}
# Noise, filter, indices, and the printed RMSE of BAS, SRCEN (b = 7, 10, 14) and Hill (k = 100).
MCELROY_POLITIS = {
    "1, stable": (stable, {}, INDICES, [(74, 54, 72, 94, 52), (132, 88, 116, 151, 103), (151, 106, 122, 150, 296)]),
    "2, t": (student, {}, INDICES, [(79, 60, 73, 96, 52), (131, 90, 112, 148, 106), (227, 207, 190, 189, 144)]),
    "3, t": (student, {}, (2.0, 2.5, 3.0), [(295, 250, 242, 285, 220), (460, 457, 386, 374, 344), (700, 755, 632, 549, 545)]),
    "4, MA(7) stable": (stable, MA7, INDICES, [(85, 134, 111, 117, 151), (210, 133, 139, 162, 298), (330, 111, 127, 156, 370)]),
    "5, AR(1) stable": (stable, AR, INDICES, [(77, 222, 163, 147, 209), (150, 146, 142, 165, 310), (249, 96, 117, 147, 378)]),
    "6, log-gamma 1/2": (log_gamma(0.5), {}, INDICES, [(136, 145, 140, 148, 123), (195, 240, 241, 255, 243), (134, 141, 166, 197, 331)]),
    "7, log-gamma 2": (log_gamma(2), {}, INDICES, [(152, 81, 86, 92, 86), (323, 173, 175, 183, 172), (514, 306, 290, 279, 261)]),
    "8, MA(7) log-gamma 2": (log_gamma(2), MA7, INDICES, [(135, 95, 87, 99, 136), (253, 147, 143, 171, 297), (389, 95, 121, 155, 348)]),
    "9, Burr": (burr, {}, INDICES, [(71, 59, 74, 93, 51), (147, 107, 116, 147, 103), (253, 304, 262, 234, 218)]),
    "10, AR(1) Burr": (burr, AR, INDICES, [(79, 230, 173, 153, 219), (186, 116, 122, 153, 299), (347, 219, 215, 216, 322)]),
}  # fmt: skip


def mcelroy_politis():
    rng, rows = np.random.default_rng(0), []
    for table, (noise, recipe, indices, printed) in MCELROY_POLITIS.items():
        order = 2 if indices != INDICES else 1
        for index, theirs in zip(indices, printed, strict=True):
            series = laws.arma(noise(index, (RUNS, 1200), rng), **recipe) / (
                7 if recipe is MA7 else 1
            )
            runs = heavytail(laws.columns(np.abs(series)))
            ours = {"BAS": runs.tail_index(method="bas", order=order)}
            for block in (7, 10, 14):
                ours[f"SRCEN {block}"] = runs.tail_index(method="srcen", block=block, order=order)
            ours["Hill 100"] = np.minimum(runs.tail_index(method="hill", k=100), 2 * order)
            cells = {
                name: f"{laws.rmse(estimates, index):.3f} ({thousandths / 1000:.3f})"
                for (name, estimates), thousandths in zip(ours.items(), theirs, strict=True)
            }
            rows.append({"table": table, "index": str(index), **cells})
    report.section(
        "McElroy and Politis (2007)",
        """RMSE of the index at n = 1000, with the printed figure in brackets: three columns of each of
        the ten tables. Hill's estimate is cut off at 2 (4 in table 3), as in the paper.""",
        rows,
    )


# Law, index, max_index, and the printed medians for (N, delta) = (200, 0.1), (200, 0.5), (2000, 0.1), (2000, 0.5).
FIALOVA = [
    ("Pareto, 1 - F = x^-m", stats.pareto(0.5), 0.5, 0.75, (0.379, 0.278, 0.411, 0.342)),
    ("Pareto, 1 - F = x^-m", stats.pareto(1), 1, 1.5, (0.942, 0.763, 0.989, 0.899)),
    ("Pareto, 1 - F = x^-m", stats.pareto(1), 1, 3, (0.707, 0.388, 0.865, 0.590)),
    ("Pareto, 1 - F = x^-m", stats.pareto(3), 3, 5, (4.404, 3.185, 4.542, 3.968)),
    ("Pareto as printed", stats.lomax(1), 1, 1.5, (0.942, 0.763, 0.989, 0.899)),
    ("Burr", stats.fisk(0.5), 0.5, 0.75, (0.379, 0.310, 0.411, 0.351)),
    ("Burr", stats.fisk(1), 1, 1.5, (0.975, 0.870, 0.989, 0.933)),
    ("Burr", stats.fisk(3), 3, 5, (4.829, 4.443, 4.753, 4.635)),
    ("generalised Pareto", stats.genpareto(2), 0.5, 0.75, (0.430, 0.376, 0.450, 0.410)),
    ("generalised Pareto", stats.genpareto(1 / 3), 3, 5, (2.266, 2.304, 2.379, 2.260)),
    ("inverse normal", stats.levy(), 0.5, 0.75, (0.407, 0.287, 0.437, 0.338)),
]
# Method, options, and the printed mean and MSE for 1 - F = 1/x. The paper's Pickands k is 4k.
FIALOVA_TABLE_3 = [
    ("hill", {"k": 998}, 1.0003, 0.0010),
    ("moment", {"k": 998}, 1.0053, 0.0023),
    ("pickands", {"k": 985 // 4}, 1.0177, 0.0221),
    ("gomes_martins", {"k": 997}, 1.0016, 0.0044),
    ("block_means", {"delta": 0.15, "max_index": 1.5}, 0.9542, 0.0123),
]


def fialova_jureckova_picek():
    rng, rows = np.random.default_rng(1), []
    for name, law, index, max_index, printed in FIALOVA:
        row = {"distribution": name, "index": str(index), "max_index": str(max_index)}
        theirs = iter(printed)
        for blocks in (200, 2000):
            runs = heavytail(laws.columns(law.rvs((RUNS, 5 * blocks), random_state=rng)))
            for delta in (0.1, 0.5):
                ours = runs.tail_index(
                    method="block_means", block=5, max_index=max_index, delta=delta
                )
                row[f"N = {blocks}, delta {delta}"] = f"{ours.median():.3f} ({next(theirs):.3f})"
        rows.append(row)
    report.section(
        "Fialova, Jureckova and Picek (2004)",
        "Tables 1 and 2: the median block-means estimate, with the printed figure in brackets.",
        rows,
    )
    runs, rows = heavytail(laws.columns(stats.pareto(1).rvs((RUNS, 1000), random_state=rng))), []
    for method, options, mean, mse in FIALOVA_TABLE_3:
        ours = runs.tail_index(method=method, **options)
        rows.append(
            {
                "table 3, Pareto 1": method,
                "mean": f"{ours.mean():.3f} ({mean:.3f})",
                "MSE": f"{laws.rmse(ours, 1) ** 2:.4f} ({mse:.4f})",
            }
        )
    report.table(rows)


def novak():
    rng = np.random.default_rng(2)
    cauchy = np.abs(rng.standard_cauchy((2, RUNS, 1000)))
    arch = rng.standard_normal((10_000, RUNS))
    for step in range(1, len(arch)):
        arch[step] *= np.sqrt(1 + arch[step - 1] ** 2)
    series = {1: cauchy[0], 2: laws.repeating(cauchy[1], 0.5, rng), 3: np.abs(arch[-1000:].T)}
    quantities = {
        "shape": lambda runs, level: 1 / runs.tail_index(method="ratio", threshold=level),
        "tail constant": lambda runs, level: runs.tail_constant(threshold=level),
        "95% quantile": lambda runs, level: runs.quantile(0.95, method="weissman", threshold=level),
        "99% quantile": lambda runs, level: runs.quantile(0.99, method="weissman", threshold=level),
    }
    examples = [
        (1, "shape", (1, 14), 1.0, 0.9983),
        (1, "tail constant", (1.5, 3.5), 2 / np.pi, 0.5854),
        (1, "95% quantile", (1.5, 14), 12.706, 10.52),
        (1, "99% quantile", (5.5, 18), 63.657, 59.88),
        (2, "shape", (1.5, 14), 1.0, 1.0248),
        (2, "95% quantile", (2, 11), 12.706, 13.34),
        (3, "shape", (2, 4), 0.5, 0.5096),
        (3, "tail constant", (2, 3), 1.3705, 0.9996),
    ]
    rows = []
    for example, name, (low, high), truth, printed in examples:
        runs = heavytail(laws.columns(series[example]))
        ours = pd.concat(
            [quantities[name](runs, level) for level in np.linspace(low, high, 12)], axis=1
        ).mean(axis=1)
        spread = dict(
            zip(
                ("our 2.5%", "our median", "our 97.5%"),
                ours.quantile([0.025, 0.5, 0.975]),
                strict=True,
            )
        )
        rows.append(
            {
                "example": example,
                "quantity": name,
                "thresholds": f"{low} to {high}",
                "truth": truth,
                "printed": printed,
                **spread,
            }
        )
    report.section(
        "Novak (1999)",
        """Each example is one sample of 1000, averaged over a range of thresholds: the absolute Cauchy
        distribution (1), its repeating chain (2) and ARCH(1) (3). Ours is the spread over 1000 samples.""",
        rows,
    )


if __name__ == "__main__":
    report.page("The tail-index papers, reproduced")
    mcelroy_politis()
    fialova_jureckova_picek()
    novak()
