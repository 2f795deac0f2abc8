"""What ``learn_tail`` returns, and the checks that it suits a call. Pickles name this module."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailaccessor.core.options import MIN_VALUES_TO_BORROW, Options
from tailaccessor.engine import tail_format
from tailaccessor.engine.segments import Subject
from tailaccessor.engine.tail_format import SIDES, ColumnTail, Content, Side, plain_name
from tailaccessor.estimators.shrinkage.calibration import MeanPrior
from tailaccessor.estimators.shrinkage.frozen import freeze
from tailaccessor.estimators.shrinkage.quantiles import QuantilePrior


@dataclass(frozen=True, repr=False)
class LearnedTail:
    """What many groups or time bins say of their tails, kept for use on other data.

    You get one from ``.heavytail.learn_tail()``, and pass it as ``borrow=tail``. It cannot be
    changed, and holds a few hundred numbers for each column. None of them is a row of your data,
    except for the most extreme value.

    A tail that was learned for named columns serves those names only. ``tail["bytes"]`` is the tail
    of that column, and serves data of any name.

    Read more in :doc:`/guides/live`.

    See Also
    --------
    learn_tail : Make one.

    Examples
    --------
    >>> log = tailaccessor.datasets.web_traffic(days=1)
    >>> tail = log["bytes"].resample("10min").heavytail.learn_tail()
    >>> tailaccessor.LearnedTail.from_json(tail.to_json()) == tail
    True
    """

    _text: str
    _content: Content = field(init=False, compare=False)

    def __post_init__(self) -> None:
        # Read from its own text, so that a stored tail cannot differ from a fresh one.
        object.__setattr__(self, "_content", tail_format.read(self._text))
        object.__setattr__(self, "_text", tail_format.write(self._content))

    def to_json(self) -> str:
        """Write the tail as JSON text, which later releases will read too.

        Returns
        -------
        str
        """
        return self._text

    @classmethod
    def from_json(cls, text: str) -> "LearnedTail":
        """Read the text that ``to_json`` gave.

        Parameters
        ----------
        text : str

        Returns
        -------
        LearnedTail

        Raises
        ------
        ValueError
            If the text is damaged, is longer than 67 million characters, or was written in a newer
            format.
        """
        return cls(text)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._text,)

    def __getitem__(self, name: Hashable) -> "LearnedTail":
        nameless = column_of(self, name)._replace(name=None)
        return LearnedTail(tail_format.write(self._content._replace(columns=(nameless,))))

    __iter__ = None  # or NumPy and pandas would take it for a sequence

    def __repr__(self) -> str:
        lines = []
        for column in self._content.columns:
            name = "any column" if column.name is None else repr(column.name)
            for sign, (means, _) in column.sides.items():
                assert means.shapes is not None
                low, middle, high = means.shapes.quantiles((0.1, 0.5, 0.9))
                extreme = sign * means.largest_inlier / (1e9 if column.durations else 1)
                lines.append(
                    f"  {name}, {SIDES[sign]} tail: from {means.n_groups:,} groups, the outer "
                    f"{means.fraction:.0%} of the values, shape {middle:.2f} (mostly {low:.2f} to "
                    f"{high:.2f}), reaching {extreme:.4g}{' s' * column.durations}"
                )
        return "\n".join(["LearnedTail", *lines])


def has_names(tail: LearnedTail) -> bool:
    """Tell whether columns of different names get different tails."""
    return len(tail._content.columns) > 1


def column_of(tail: LearnedTail, name: Hashable) -> ColumnTail:
    """Return the tails that serve the data of that name."""
    columns, wanted = tail._content.columns, plain_name(name)
    for column in columns:
        if column.name == wanted or (len(columns) == 1 and None in (wanted, column.name)):
            return column
    names = [column.name for column in columns]
    given = "data without a name" if name is None else repr(name)
    raise ValueError(
        f"This tail was learned for the column{'s' * (len(names) > 1)} "
        f"{', '.join(map(repr, names))}, not for {given}. Learn one for these data or, if they "
        f"are of the same kind, pass borrow=tail[{names[0]!r}]."
    )


def tails_for(tail: LearnedTail, name: Hashable, of_means: bool) -> dict[int, Any]:
    """Return the priors by sign. Where a side was not learned, nothing is known of its shape."""
    sides = dict(column_of(tail, name).sides)
    for sign in SIDES.keys() - sides.keys():
        means, quantiles = sides[-sign]
        sides[sign] = Side(
            freeze(MeanPrior(sign, fraction=means.fraction)),
            freeze(QuantilePrior(1, fraction=quantiles.fraction, median_range=(0.0, np.inf))),
        )
    return {sign: side.means if of_means else side.quantiles for sign, side in sides.items()}


def fitted_to(tail: LearnedTail, options: Options, two_tailed: bool) -> Options:
    """Return the call's options, after checking that they suit how the tail was learned."""
    content = tail._content
    if options.rule.placed:
        raise ValueError(
            "A learned tail already says where the tail begins, and its shape holds from there "
            "alone. Leave out threshold, k and tail_fraction."
        )
    for name, sign, end in (("cap", 1, content.cap), ("floor", -1, content.floor)):
        own = options.cap_of(sign)
        read = two_tailed or options.tail in ("auto", SIDES[sign])
        if end is not None and read and (own is None or own > sign * end):
            raise ValueError(
                f"This tail was learned with a {name}, and knows nothing of the values beyond it. "
                f"Pass the same {name}= here, or learn it again without one."
            )
    inherits = two_tailed and options.tail == "auto" and content.tail in SIDES.values()
    return replace(options, tail=content.tail) if inherits else options


def check_subject(tail: LearnedTail, subject: Subject, variants: Sequence[Options]) -> None:
    """Raise unless the tail is for that column, in its units, and on the side asked for."""
    column = column_of(tail, subject.name)
    if column.durations != subject.durations:
        kinds = ("durations", "numbers") if column.durations else ("numbers", "durations")
        raise TypeError(
            "This tail was learned from {}, but these data are {}. Convert them, or learn a tail "
            "from data like them.".format(*kinds)
        )
    fraction = next(iter(column.sides.values())).quantiles.fraction
    for options in variants:
        for sign in SIDES.keys() - column.sides.keys():
            small_q = sign < 0 and options.tail == "auto" and options.q < fraction
            if small_q or options.tail in (SIDES[sign], "both"):
                raise _wrong_side(sign, f"this call is about the {SIDES[sign]} one")


def check_values(tail: LearnedTail, name: Hashable, values: NDArray[Any]) -> None:
    """Raise if all of them lie on the side of 0 that the learned tail does not."""
    sides = column_of(tail, name).sides
    for sign in SIDES.keys() - sides.keys():
        extreme = (np.fmax if sign < 0 else np.fmin).reduce(values, axis=None, initial=0)
        if extreme == 0 and sides[-sign].means.largest_inlier > 0:
            beyond = values > 0 if sign > 0 else values < 0
            if beyond.sum() >= MIN_VALUES_TO_BORROW:
                raise _wrong_side(sign, f"no value here lies {'below' if sign > 0 else 'above'} 0")


def _wrong_side(sign: int, but: str) -> ValueError:
    return ValueError(
        f"This tail was learned for the {SIDES[-sign]} tail alone, but {but}. Learn it from data "
        f"like these, with learn_tail(tail={SIDES[sign]!r}) or tail='both'."
    )
