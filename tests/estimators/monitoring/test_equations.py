"""Alerts against slow, plain versions of their equations, one series and one bin at a time.

The constants are written out here as the documentation gives them. Only the grid is imported.
"""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from tailaccessor.core.options import AlertOptions
from tailaccessor.estimators.monitoring import alerts, kalman, recalibration, seasons
from tailaccessor.estimators.smoothing.group_stats import GroupStats
from tailaccessor.estimators.smoothing.neighbours import Positions

WARMUP = 12


def plain_forecast(x, noise, steps, first_level, usual):
    f, a, d = np.transpose(list(product(kalman._F, kalman._A, kalman._D)))
    prior = [kalman._F[i] * kalman._A[j] * kalman._D[k] for i, j, k in zip(f, a, d, strict=True)]
    a = a * usual
    d = d * np.maximum(a, usual)
    level, variance, loglik = np.full(len(f), first_level), a + usual, np.zeros(len(f))
    forecasts, scores = [], []
    for t in range(len(x)):
        variance = variance + d * steps[t]
        total, weights = variance + a + f * noise[t], special.softmax(loglik + np.log(prior))
        mean = weights @ level
        se = np.sqrt(weights @ (total + level**2) - mean**2)
        forecasts.append((mean, se))
        seen = np.clip(x[t], mean - 3 * se, mean + 3 * se)
        loglik = loglik * 149 / 150 + stats.t.logpdf(seen, 30, level, np.sqrt(total * 28 / 30))
        gain = variance / total
        level, variance = (1 - gain) * level + gain * seen, (1 - gain) * variance
        scores.append((x[t] - mean) / se)
        if len(scores) >= 6 and (min(scores[-6:]) > 1 or max(scores[-6:]) < -1):
            level[:], variance, scores = np.median(x[t - 2 : t + 1]), a + f * noise[t], []
    return np.transpose(forecasts)


def test_the_bank_of_filters_on_series_with_a_spike_a_jump_and_gaps(rng):
    lengths = np.array([30, 70, 45])
    noise, steps = rng.uniform(0.005, 0.02, 145), rng.choice([1.0, 1.0, 4.0], 145)
    x = rng.normal(0, noise**0.5) + 3 * (np.arange(145) == 20) - 5 * (np.arange(145) > 70)
    usual = np.repeat([0.01, 0.02, 0.04], lengths)
    given = kalman.Bins(x, noise, usual, steps, np.ones(145), np.zeros(145, bool))
    found = np.array(kalman.forecast(given, lengths, x))
    for own in np.split(np.arange(145), [30, 100]):
        first = x[own[0]], usual[own[0]]
        assert found[:, own] == approx(plain_forecast(x[own], noise[own], steps[own], *first))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_chart_follows_its_two_steps(alternative, rng):
    count, alpha = 50, 0.01
    n, time = rng.integers(40, 400, count), np.cumsum(rng.choice([1.0, 1.0, 1.0, 2.0], count))
    body = 100 * np.exp(rng.normal(0, n**-0.5))
    robust = 1.5 * body * np.exp(rng.normal(0, 2 * n**-0.5))
    robust[[20, 40]] *= 2, 8  # the whole tail is heavier
    mean = robust * np.where(np.arange(count) == 30, 9.0, 1.02)  # one value is huge
    of_body, of_mean = body * rng.uniform(1, 1.3, count), mean * rng.uniform(2, 3, count)
    given = dict.fromkeys(GroupStats.names(), np.zeros(count)) | {
        "most": np.full(count, np.inf),
        "least": np.full(count, -np.inf),
        "estimate": mean,
        "statistic_se": of_mean / n**0.5,
        "sample_statistic": 1.1 * mean,
        "positive_part": 1.1 * mean,
        "robust_statistic": robust,
        "body": body,
        "body_se": of_body / n**0.5,
        "slope_on_body": rng.uniform(1.5, 2.5, count),
        "nonzero": n * 1.0,
        "design_effect": np.ones(count),
        "serial_effect": np.ones(count),
    }
    bend = np.median((1.1 * mean / n)[:WARMUP]) / 2

    def g(x):
        return np.arcsinh(x / bend)

    def forecast(x, variance):
        size = n / (1 + 10 / n)
        noise = np.median((variance * size)[:WARMUP]) / size
        usual = max(np.median(np.diff(x[:WARMUP]) ** 2) / 2 / 0.455, np.median(noise[:WARMUP]))
        steps = np.r_[0, np.diff(time)] / np.median(np.diff(time[:WARMUP]))
        return *plain_forecast(x, noise, steps, np.median(x[:WARMUP]), usual), noise

    slope_b, slope_y = (body**2 + bend**2) ** -0.5, (mean**2 + bend**2) ** -0.5
    var_b = np.log(1 + (given["body_se"] * slope_b) ** 2)
    var_y = np.log(1 + (given["statistic_se"] * slope_y) ** 2)
    covariance = given["slope_on_body"] * slope_y / slope_b * var_b
    var_r = np.maximum(var_y + var_b - 2 * covariance, 0.1 * var_y)

    r, r_robust = g(mean) - g(body), g(robust) - g(body)
    usual, s, noise = forecast(r, var_r)
    gap = np.clip(r, np.minimum(r_robust, usual - 2 * s), np.maximum(r_robust, usual + 2 * s))
    gap -= usual
    far = (gap / s) ** 8 / ((gap / s) ** 8 + 4**8)
    x = g(body) + usual + gap * (far + (1 - far) * np.maximum(1 - noise / s**2, 0.25))
    expected, se, _ = forecast(x - usual, var_b + var_r / 16)
    expected += usual
    x = np.clip(x, np.minimum(expected, g(mean)), np.maximum(expected, g(1.1 * mean)))
    law = stats.t(30, expected, se / stats.t(30).std())
    pvalue, lower, upper = {
        "two-sided": (2 * np.minimum(law.cdf(x), law.sf(x)), *law.interval(1 - alpha)),
        "greater": (law.sf(x), x - np.inf, law.isf(alpha)),
        "less": (law.cdf(x), law.ppf(alpha), x + np.inf),
    }[alternative]

    positions, options = Positions(0 * n, time), AlertOptions(alpha, WARMUP, alternative)
    found, _ = alerts.judge_bins(GroupStats(**given), n, positions, (), options)
    assert np.isnan(found.pvalue[:WARMUP]).all()
    found = found.take(np.arange(WARMUP, count))
    assert found.pvalue == approx(pvalue[WARMUP:])
    on_scale = g(np.array([found.estimate, found.expected, found.lower, found.upper]))
    assert on_scale == approx(np.array([x, expected, lower, upper])[:, WARMUP:])


def plain_effects(x, lengths):
    """The classical decomposition of one series without gaps, and the garrote."""
    effect, error = np.zeros((2, len(x)))
    for length in lengths:
        starts = np.maximum(np.arange(len(x)) - length // 2, 0)
        deviation = x - [x[start : start + length].mean() for start in starts]
        median, terms = effect.copy(), []
        for t in range(length, len(x)):
            earlier = np.sort(deviation[t % length : t : length][-21:])
            k = len(earlier)
            median[t] = np.clip(effect[t], earlier[(k - 1) // 2], earlier[k // 2])
            c, gap = min(np.pi / 2 / k, 1), median[t] - effect[t]
            weight = max(1 - c * np.median(terms[-48:] or 0) / gap**2, 0) if gap else 0
            effect[t], error[t] = effect[t] + weight * gap, weight * c + (1 - weight) * error[t]
            if t > length:
                step = x[t] - median[t] - (x[t - 1] - median[t - 1])
                terms.append(step**2 / 2 / 0.455 / (1 + c))
    return effect, 1 + error


@pytest.mark.parametrize("lengths", [(4,), (5, 15)])
def test_seasonal_effects(rng, lengths):
    sizes = 130, 70
    series, tick = np.repeat([0, 1], sizes), np.r_[: sizes[0], : sizes[1]]
    x = rng.normal(100 * series + 3 * (tick % lengths[0] == 1) + 2 * (tick % lengths[-1] == 2))
    with np.errstate(all="ignore"):
        found = seasons.effects(x, series, tick, lengths)
    assert list(found.cycles) == list(np.minimum(tick // lengths[-1], 21))
    for own in (series == 0, series == 1):
        assert np.array(found[:2])[:, own] == approx(np.array(plain_effects(x[own], lengths)))


def test_recalibration(rng):
    score, law = rng.normal(0, np.repeat([1, 4, 1], [150, 150, 400])), stats.t(30)
    rare, common = law.isf([0.005, 0.025]) / law.std()
    expected, earlier = [], []
    for before, now in zip(np.r_[0, score], score, strict=False):
        sizes, n = np.sort(earlier[-300:]), len(earlier[-300:])
        refuted = stats.binom(n, 0.01).sf((sizes > rare).sum() - 1) < 0.001
        expected.append(max(sizes[int(0.95 * n - (0.05 * n) ** 0.5)] / common, 1) if refuted else 1)
        if not (min(before, now) > rare or max(before, now) < -rare):
            earlier.append(abs(now))
    found = recalibration.widening(score, np.zeros(700, int), np.ones(700, bool))
    assert found == approx(expected)
    assert found[299] > 2
