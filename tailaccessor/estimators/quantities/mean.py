"""The mean with modelled tails (Johansson 2003), and the sample mean beside it."""

from dataclasses import dataclass

import numpy as np

from tailaccessor.core.arrays import Bools, Fields, Floats, Ints
from tailaccessor.core.options import Options
from tailaccessor.core.sample import Moments, Sample
from tailaccessor.core.status import Status
from tailaccessor.estimators import dependence
from tailaccessor.estimators.bootstrap import resampling_limits
from tailaccessor.estimators.dependence import Serial
from tailaccessor.estimators.gpd.mean_excess import TailMean, model_tail
from tailaccessor.estimators.gpd.model import sides

# With two tails, a row has the status that comes last here.
_BY_GRAVITY = np.array(
    [Status.NOT_POSITIVE, Status.TOO_FEW, Status.LIGHT, Status.OK, Status.POOR_FIT, Status.INFINITE]
)
_GRAVITY = np.zeros(len(Status), dtype=np.int64)
_GRAVITY[_BY_GRAVITY] = np.arange(len(_BY_GRAVITY))


def heavier_tail(tails: list[tuple[Bools, Fields]]) -> Fields:
    """The graver status, and the other fields of the heavier tail, among each row's own tails."""
    if len(tails) == 1:
        return tails[0][1]
    (has_upper, upper), (has_lower, lower) = tails

    def weight(fields: Fields) -> Floats:
        fitted = np.isin(fields["status"], (Status.OK, Status.POOR_FIT, Status.INFINITE))
        shape: Floats = np.nan_to_num(fields["xi"], nan=-100.0)
        return shape + 1000.0 * fitted + 1e-9 * np.sign(fields["n_tail"])

    use_upper = ~has_lower | (has_upper & (weight(upper) >= weight(lower)))
    fields = {name: np.where(use_upper, upper[name], lower[name]) for name in upper}
    gravity = np.maximum(
        _GRAVITY[upper["status"]] * has_upper, _GRAVITY[lower["status"]] * has_lower
    )
    return {**fields, "status": _BY_GRAVITY[gravity]}


@dataclass(frozen=True)
class MeanModel:
    """Each row's body as it is, and its tails as fitted."""

    sample: Sample
    parts: list[TailMean]

    @classmethod
    def fit(cls, sample: Sample, options: Options) -> "MeanModel":
        """Model the tails that ``options`` names; the sample mean models none."""
        tails = [] if options.method == "sample" else sides(sample, options)
        return cls(sample, [model_tail(sample, options, sign, rows) for sign, rows in tails])

    def finite(self) -> "MeanModel":
        """The same model with finite stand-ins for infinite mean excesses."""
        return MeanModel(self.sample, [part.finite() for part in self.parts])

    @property
    def trimmed(self) -> tuple[Ints | int, Ints | int]:
        """How many values are replaced at the top and at the bottom."""
        counts = {part.sign: part.count for part in self.parts}
        return counts.get(1, 0), counts.get(-1, 0)

    def estimate(self) -> Floats:
        """The mean of the data with every exceedance replaced."""
        body = self.sample.mean_without(*self.trimmed).mean
        shifts = [part.count / self.sample.n * (part.replacement - body) for part in self.parts]
        return sum(shifts, body)

    def moments(self) -> Moments:
        """The moments of the data with every exceedance replaced."""
        moments = self.sample.moments_without(*self.trimmed)
        for part in self.parts:
            moments = moments.merge(part.moments)
        return moments

    def influence(self, rows: Ints, values: Floats) -> Floats:
        """Each value's effect on the estimate of its row, up to a constant."""
        effect = values
        for part in self.finite().parts:
            excess = part.sign * values - part.tail.threshold[rows, None]
            replaced = (excess > 0) & (part.count > 0)[rows, None]
            moved = part.replacement[rows, None] + part.sign * part.pull(rows, np.fmax(excess, 0))
            effect = np.where(replaced, moved, effect)
        return effect

    def describe_tail(self) -> Fields:
        """The status, and the shape, threshold and exceedances of the heavier tail."""
        if not self.parts:
            return {"status": np.full(len(self.sample), Status.OK)}
        return heavier_tail([(part.wanted, part.tail.describe()) for part in self.parts])


def mean(sample: Sample, options: Options, serial: Serial | None = None) -> Fields:
    """The penalised, peaks-over-threshold or sample mean.

    ``serial`` is given by callers that had to measure the dependence elsewhere.
    """
    model = MeanModel.fit(sample, options)
    fields = {"estimate": model.estimate(), **model.describe_tail()}
    if options.ci is None:
        return fields
    if serial is None:
        lag = dependence.choose_lag(sample, options, sides(sample, options))
        ratio = dependence.inflation(lag, lambda rows: model.influence(rows, sample.values[rows]))
        serial = Serial(lag, ratio)
    if options.interval in ("bootstrap", "subsample"):
        lower, upper = resampling_limits(sample, options, serial.lag)
    elif options.interval == "profile" and model.parts:
        lower, upper = _profile_limits(model.finite(), options.z * np.sqrt(serial.inflation))
    else:
        fields["se"] = np.sqrt(_variance(model, options.interval) * serial.inflation)
        lower, upper = (fields["estimate"] + way * options.z * fields["se"] for way in (-1, 1))
    lower, upper = np.fmin(lower, fields["estimate"]), np.fmax(upper, fields["estimate"])
    for part in model.parts:
        infinite = part.tail.status == Status.INFINITE
        (upper if part.sign > 0 else lower)[infinite] = part.sign * np.inf
        if "se" in fields:  # an infinite standard error bounds neither side
            (lower if part.sign > 0 else upper)[np.isinf(fields["se"])] = -part.sign * np.inf
    if options.cap is not None:
        upper = np.minimum(upper, options.cap)
    return {**fields, "lower": lower, "upper": upper, "dependence": serial.lag}


def _profile_limits(model: MeanModel, z: Floats) -> tuple[Floats, Floats]:
    """The body's normal error and each tail's profile error, added in squares."""
    sample = model.sample
    moments = model.moments()
    squares = dict.fromkeys((-1, 1), z**2 * moments.variance_of_mean)
    modelled = dict.fromkeys((-1, 1), np.zeros(len(sample), dtype=bool))
    for part in model.parts:
        modelled[part.sign] = part.wanted
        for way, error in zip((-part.sign, part.sign), part.excess_errors(z), strict=True):
            squares[way] = squares[way] + (part.count / sample.n * error) ** 2

    # The model may only widen the interval. Extremes of the far tail are clipped, since they
    # would stretch this side for no reason.
    middle = sample.moments_without(2, 2)
    limits = []
    for way in (-1, 1):
        plain = middle
        for rank in (0, 1):
            far = sample.ranked(np.where(modelled[-way], 2, rank), -way)
            for value in (way * sample.ranked(rank, way), -way * far):
                plain = plain.merge(Moments.of_copies(np.ones(len(sample)), value))
        outward = np.maximum(
            way * moments.mean + np.sqrt(squares[way]),
            way * plain.mean + z * np.sqrt(plain.variance_of_mean),
        )
        # A side with no tail of its own cannot take the mean past its most extreme value.
        limits.append(
            way * np.where(modelled[way], outward, np.fmin(outward, sample.ranked(0, way)))
        )
    return limits[0], limits[1]


def _variance(model: MeanModel, interval: str) -> Floats:
    """The delta method's variance, or the one that the thesis prints."""
    n = model.sample.n
    if interval == "paper":
        body = model.sample.moments_without(*model.trimmed)
        variance = body.merge(Moments.of_copies(n - body.size, 0.0 * n)).variance_of_mean
    else:
        variance = model.moments().variance_of_mean
    heavy = np.zeros(len(n), dtype=bool)
    for part in model.parts:
        p = part.count / n
        if interval == "paper":
            fit_error = p * part.scale**2 * (1 + part.shape) ** 2 / (1 - part.shape) ** 4
            variance += np.where(p > 0, p * (1 - p) * part.replacement**2 + fit_error, 0.0) / n
        else:
            variance += p**2 * part.excess_variance()
        variance[(p > 0) & (part.shape >= 1) & (part.room is None)] = np.inf
        heavy |= (p > 0) & (part.tail.shape > 0)
    return np.where(heavy, variance, model.sample.moments_without().variance_of_mean)


def sample_mean(sample: Sample, options: Options) -> Fields:
    """What a row with too few values gets."""
    return {"estimate": sample.mean_without().mean}
