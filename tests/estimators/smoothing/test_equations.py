"""Smoothing against slow, plain versions of its equations, with dense matrices and loops.

The constants are written out here as the documentation gives them, and are not imported.
"""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

from tailaccessor.core.options import SmoothingOptions
from tailaccessor.core.results import Result
from tailaccessor.estimators.quantities.means import group_stats
from tailaccessor.estimators.smoothing import benchmarking, intervals, model, neighbours
from tailaccessor.estimators.smoothing.group_stats import GroupStats, Scale
from tailaccessor.estimators.smoothing.neighbours import Chain, Positions, Prediction
from tailaccessor.samples.sample import Sample

G = 16
EVERY = np.ones(G, dtype=bool)
POSITIONS = Positions(np.arange(G) // 8, np.cumsum(np.resize([1.0, 1.0, 3.0], G)))
CHAIN = Chain.of(POSITIONS, EVERY)[0]
ANY = (0.0, np.inf)
LOG = Scale(1e-20)  # so far from its bend, arcsinh is a logarithm plus a constant


@pytest.fixture
def scene(rng):
    """Groups of very unequal sizes, whose sample means lie above their estimates."""
    n = rng.permutation(np.geomspace(40, 4000, G)).astype(np.int64)
    body = np.exp(np.sin(np.arange(G) / 2) / 2 + rng.normal(0, n**-0.5))
    statistic = 1.6 * body * np.exp(rng.normal(0, 2 * n**-0.5))
    given = GroupStats(
        estimate=statistic,
        statistic=statistic,
        statistic_se=statistic * rng.uniform(2, 4, G) / n**0.5,
        sample_statistic=statistic * np.exp(rng.uniform(0, 2, G) / n**0.5),
        robust_statistic=statistic,
        design_effect=np.ones(G),
        serial_effect=np.ones(G),
        body=body,
        body_se=body * rng.uniform(0.5, 2, G) / n**0.5,
        slope_on_body=rng.uniform(1.6, 2.4, G),
        common_error_down=statistic / n**0.5,
        common_error_up=3 * statistic / n**0.5,
        extra_error=statistic * 0.05,
        least=np.zeros(G),
        most=np.full(G, np.inf),
        units=n * rng.uniform(1, 2, G),
        nonzero=n * 1.0,
        negative_part=np.zeros(G),
        positive_part=statistic,
        **dict.fromkeys(("sample_se", "se_near_zero", "step_down", "step_up"), np.full(G, np.nan)),
    )
    return given, n


def plain_model_average(x, noise, typical, z):
    series, t, *_ = POSITIONS
    same = series == series[:, None]
    spread = np.average(x**2, weights=1 / (noise + typical + np.median(x**2)))
    sigmas = np.geomspace(0.5 * typical**0.5, 3 * (spread + typical) ** 0.5, 8)
    processes = [(0, 1, 0.3), (0.85, 3, 0.7 / 3), (0.85, 20, 0.7 / 3), (0.98, 60, 0.7 / 3)]
    found = []
    for (rho, length, prior), sigma, kappa in product(processes, sigmas, [0, *sigmas[1::2]]):
        along = rho * np.exp(-np.abs(t - t[:, None]) / length) * same + (1 - rho) * np.eye(G)
        true = 1e4 + 0.3**2 * np.outer(z, z) + kappa**2 * same + sigma**2 * along
        full = true + np.diag(noise)
        weight = np.log(prior) - (np.linalg.slogdet(full)[1] + x @ np.linalg.solve(full, x)) / 2
        means, variances = [], []
        for i in range(G):
            rest = np.arange(G) != i
            kriging = np.linalg.solve(full[rest][:, rest], true[rest, i])
            means.append(kriging @ x[rest])
            variances.append(true[i, i] - kriging @ true[rest, i])
        found.append((weight, means, variances, 0.3**2 * z @ np.linalg.solve(full, x)))
    weights, means, variances, slopes = map(np.array, zip(*found, strict=True))
    weights = special.softmax(np.where(weights > weights.max() + np.log(1e-3), weights, -np.inf))
    mean = weights @ means
    return mean, weights @ (variances + (means - mean) ** 2), weights @ slopes


@pytest.mark.parametrize("outlier", [0.0, 6.0])
def test_a_prediction_is_the_robust_average_over_the_grid(outlier, rng):
    noise, z = rng.uniform(0.01, 0.05, G), rng.normal(size=G)
    x = np.sin(np.arange(G) / 2) + POSITIONS.series + 0.3 * z + rng.normal(0, noise**0.5)
    x[5] += outlier
    centre = np.median(x)
    mean, variance = np.zeros(G), stats.median_abs_deviation(x, scale="normal") ** 2
    for fit in range(2):
        surplus = np.maximum((x - centre - mean) ** 2 - 4**2 * (noise + variance), 0)
        if fit == 0 or surplus.any():
            mean, variance, slope = plain_model_average(
                x - centre, noise + surplus, np.median(noise), z - np.median(z)
            )
    found = neighbours.predict(x, noise, EVERY, CHAIN, z)
    assert found.mean == approx(centre + mean, abs=1e-3)
    assert found.variance == approx(variance, rel=5e-3)
    assert found.slope == approx(slope, abs=1e-3)


def plain_student_update(observed, noise, prior, df, extra=0.0, covariance=0.0):
    """Integrate over u on a fine grid. Given u the error e is known, and d is normal about it."""
    results = []
    for x, v, mean, variance, of_d, both in np.broadcast(
        observed, noise, prior.mean, prior.variance, extra, covariance
    ):
        u = x + v**0.5 * np.linspace(-12, 12, 20_001)
        density = stats.t.pdf(u, df, mean, np.sqrt(variance * (df - 2) / df))
        density *= stats.norm.pdf(x, u, v**0.5)
        wanted = u + both / v * (x - u)
        centre = np.average(wanted, weights=density)
        results.append(
            (centre, np.average((wanted - centre) ** 2, weights=density) + of_d - both**2 / v)
        )
    return np.transpose(results)


@pytest.mark.parametrize("df", [3, 10])
def test_the_update_is_the_posterior_under_students_prior(df):
    observed, noise = np.array([0.3, -1.0, 2.5, 9.0]), np.array([0.2, 1.0, 0.5, 0.3])
    prior = Prediction(np.array([0.1, 0.4, -0.2, 0.0]), np.array([0.3, 0.6, 0.2, 1.5]))
    for extra in [(), (0.4 * noise, 0.5 * noise)]:
        found = model.student_update(observed, noise, prior, df, *extra)
        expected = plain_student_update(observed, noise, prior, df, *extra)
        assert np.array(found) == approx(expected, rel=0.01, abs=0.005)  # the grid is coarse


def test_the_posterior_follows_the_two_equations(scene):
    given, n = scene

    def shrunk(variance, least):
        distance = np.log(variance) - np.median(np.log(variance))
        lost = (1 - least) / (1 + (distance / 3) ** 4)
        return variance * np.exp(-lost * distance)

    b = LOG.to(given.body)
    y = 0.75 * LOG.to(given.statistic) + 0.25 * LOG.to(given.sample_statistic)
    of_b = np.log(1 + (given.body_se / given.body) ** 2)
    of_y = np.log(1 + (given.statistic_se / given.statistic) ** 2)
    beta = np.median(given.slope_on_body * given.body / given.statistic)
    v = shrunk(n * of_b, 0.25) / n
    w = shrunk(np.maximum(of_y - beta**2 * of_b, 0.1 * of_y) / v, 0.0) * v

    level, of_level = model.student_update(b, v, neighbours.predict(b, v, EVERY, CHAIN), 3)
    x = y - beta * (b - level) - level
    prior = neighbours.predict(x, w + (1 - beta) ** 2 * of_level, EVERY, CHAIN, level)
    # The errors of what is observed and of what is wanted, as multiples of the independent d and f.
    loadings = np.array([[1 + prior.slope - beta, 1], [1 + prior.slope, 0]])
    errors = np.einsum("ak,kg,bk->abg", loadings, [of_level, w], loadings)
    tau, variance = model.student_update(x, errors[0, 0], prior, 10, errors[1, 1], errors[0, 1])
    low, high = np.sort([y - level, prior.mean], axis=0)
    tau = np.clip(tau, low - prior.variance**0.5, high + prior.variance**0.5)

    found = model.posterior(given, n, LOG, CHAIN)
    assert found.mean == approx(level + tau, abs=1e-9)
    assert found.variance == approx(variance + np.minimum(w, np.median(w)) / 4)
    assert found.direct_se**2 == approx(w + beta**2 * v)


def test_benchmarking_takes_its_two_steps(scene, rng):
    given, n = scene
    variance, sample = rng.uniform(0.5, 1, G) / n, given.sample_statistic
    posterior = model.Posterior(LOG.to(given.statistic), variance, np.ones(G))
    first, second = map(LOG.back, benchmarking.to_the_sum(posterior, given, n, LOG, ANY)[:2])
    assert first == approx(given.statistic * (n @ (sample / given.statistic)) / n.sum())

    def moved(k):
        return first * np.exp(k * given.units * first * variance)

    k = optimize.brentq(lambda k: given.units @ (moved(k) - sample), -10, 10, xtol=1e-14)
    assert second == approx(moved(k))


@pytest.mark.parametrize("ci", [0.5, 0.95])
def test_the_limits_add_their_three_errors(ci, scene):
    given, n = scene
    groups, found = intervals.smooth(
        given, n, POSITIONS, benchmarking.to_the_sum, SmoothingOptions(ci)
    )
    posterior = model.posterior(given, n, LOG, CHAIN)
    both = LOG.back(np.array(benchmarking.to_the_sum(posterior, given, n, LOG, ANY)[:2]))
    t = stats.t(10).interval(ci)[1]
    assert list(groups) == list(range(G))
    assert found.estimate == approx(both[1])
    for side, limit, start, shared in (
        (-1, found.lower, both.min(axis=0), given.common_error_down),
        (1, found.upper, both.max(axis=0), given.common_error_up),
    ):
        common = abs(np.log(1 + side * (n @ (shared / given.statistic)) / n.sum()))
        common = np.minimum(common, 2 * t * posterior.direct_se)
        end = start * np.exp(side * np.sqrt(t**2 * posterior.variance + common**2))
        assert limit == approx(both[1] + side * np.hypot(end - both[1], given.extra_error))


@pytest.mark.parametrize("shift", [0.0, 0.6])
def test_the_body_is_a_winsorized_mean_with_the_error_of_its_influence(shift, rng):
    x = rng.pareto(2.5, 203) - shift
    mean, n = np.array([x.mean() + 0.1]), len(x)
    body, on_body = x.copy(), x.copy()
    for sign in (1, -1):
        ordered, k = np.sort(sign * x)[::-1], (sign * x > 0).sum() // 5
        beyond = sign * x > ordered[k]
        sparsity = min(ordered[k // 2] - ordered[k + (k + 1) // 2], 2 * abs(ordered[k]))
        body[beyond], on_body[beyond] = sign * ordered[k], sign * (ordered[k] + sparsity)
    top = x > body
    on_mean = body + top * (mean - body.mean()) / top.mean()

    with np.errstate(all="ignore"):
        found = group_stats.of_mean(Result(estimate=mean), Sample(x[None, :]), 1.5, mean, mean)
    assert found.body == approx([body.mean()])
    assert found.body_se == approx([np.sqrt(1.5 * on_body.var(ddof=1) / n)])
    assert found.slope_on_body == approx([stats.linregress(on_body, on_mean).slope])
    assert found.negative_part == approx([np.maximum(-x, 0).mean()])
