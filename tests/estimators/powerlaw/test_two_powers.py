import numpy as np
from pytest import approx
from scipy import stats

from tailaccessor import heavytail
from tailaccessor.core.options import Options
from tailaccessor.estimators.powerlaw.model import fit_power_tail
from tailaccessor.estimators.powerlaw.two_powers import CENSORED_ML
from tailaccessor.samples.sample import Sample
from tests.checks import limits
from tests.estimators.powerlaw.samples import FRECHET_GRID, HALL_GRID


def two_powers(values, **options):
    with np.errstate(all="ignore"):
        law = fit_power_tail(Sample(values[None, :]), Options(**options), CENSORED_ML).law
    return law.a[0], law.b[0], law.weight[0]


def test_censored_ml_vectors():
    assert two_powers(FRECHET_GRID, k=200) == approx((1.51543, 2.93387, 1.14145), abs=1e-4)
    result = heavytail(FRECHET_GRID).mean(method="bias_reduced", k=200, ci=0.95)
    assert limits(result) == approx([2.65927, 2.18404, 4.10369], abs=1e-4)
    assert two_powers(HALL_GRID, k=500) == approx((1.51039, 2.89619, 1.11649), abs=1e-4)
    for form, value in (("exact", 3.35731), ("lpy", 3.36048)):
        assert heavytail(HALL_GRID).mean(method="bias_reduced", k=500, form=form) == approx(
            value, abs=1e-4
        )


def test_bias_reduced_quantile_inverts_the_fitted_law():
    a, b, weight = two_powers(HALL_GRID, k=500)
    ratio = (
        heavytail(HALL_GRID).quantile(0.9999, method="bias_reduced", k=500)
        / np.sort(HALL_GRID)[-501]
    )
    assert 0.5 * (weight * ratio**-a + (1 - weight) * ratio**-b) == approx(1e-4)


def test_the_variances_of_the_censored_fit():
    a, b, weight = two_powers(HALL_GRID, k=500)
    index = heavytail(HALL_GRID).tail_index(method="cml", k=500, ci=0.95, interval="wald")
    # Peng and Qi's limit for a, and then equation 2.25 of Brahimi and others.
    assert index["se"] == approx(np.sqrt(a**2 * b**4 / (a - b) ** 4 / 500))
    printed = (
        a**2 * b**4 / ((a - 1) ** 4 * (a - b) ** 4)
        + 2 / (2 - a)
        + 2 * a * b**2 / ((a - 1) ** 2 * (a - b) ** 2)
    )
    mean = heavytail(HALL_GRID).mean(method="bias_reduced", k=500, ci=0.95, interval="paper")
    assert mean["se"] == approx(
        np.sqrt(500 * printed) * mean["threshold"] * weight ** (1 / a) / 1000
    )


def test_the_papers_form_takes_a_root_where_its_expansion_would_diverge():
    values = stats.invweibull(1.5).rvs(5000, random_state=4)
    lpy = {"method": "bias_reduced", "form": "lpy"}
    assert heavytail(values).mean(k=2000, **lpy) == approx(3.002, abs=0.001)
    assert heavytail(values).tail_index(k=2000, method="cml", form="lpy") == approx(
        1.3602, abs=1e-3
    )
    assert heavytail(FRECHET_GRID).mean(k=200, **lpy) == approx(2.679, rel=0.05)
