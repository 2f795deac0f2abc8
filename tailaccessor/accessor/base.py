"""What all accessor methods share: the way to a backend, their types, and their documentation."""

import difflib
import functools
import inspect
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import (
    Any,
    Concatenate,
    Generic,
    Literal,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypedDict,
    TypeVar,
    Unpack,
    cast,
    overload,
)

import numpy as np

from tailaccessor.accessor.docstrings import F, fill_in_options
from tailaccessor.backends import backend_of
from tailaccessor.backends.base import Backend, Outcome
from tailaccessor.catalog import AUXILIARY
from tailaccessor.core.status import one_warning, warn_user
from tailaccessor.engine import progress
from tailaccessor.engine.checks import usage
from tailaccessor.engine.learned_tail import LearnedTail
from tailaccessor.engine.requests.parsing import make_request
from tailaccessor.engine.requests.request import Request

Plain = TypeVar("Plain", covariant=True)
Detailed = TypeVar("Detailed", covariant=True)
P = ParamSpec("P")

Dim: TypeAlias = Hashable | Iterable[Hashable] | None
Amount: TypeAlias = float | timedelta | np.timedelta64
Span: TypeAlias = str | timedelta | np.timedelta64
Seasons: TypeAlias = Span | int | Sequence[Span | int] | None
Rule: TypeAlias = Literal["auto", "ks", "reiss_thomas", "stability"]
Threshold: TypeAlias = Amount | tuple[Amount, Amount] | Rule | None
OneTail: TypeAlias = Literal["upper", "lower"]
Tails: TypeAlias = Literal["auto", "upper", "lower", "both"]
Interval: TypeAlias = Literal[
    "profile", "posterior", "wald", "paper", "bootstrap", "subsample", "refit"
]
Borrow: TypeAlias = bool | LearnedTail
Smooth: TypeAlias = bool | Literal["all"]
Dependence: TypeAlias = int | Literal["auto"] | None
Shape: TypeAlias = float | Literal["pooled"] | None
Levels: TypeAlias = float | Sequence[float]
Column: TypeAlias = Any  # a column's name, or a Series, a DataArray or an array
Seed: TypeAlias = int | np.random.Generator | None


class AccessorBase(Generic[Plain, Detailed]):
    """Holds the object and nothing else, since pandas and xarray may cache it."""

    def __init__(self, obj: Any) -> None:
        self._obj = obj

    def _reduce(
        self,
        name: str,
        arguments: dict[str, Any],
        backend: Backend | None = None,
        run: Callable[[Backend, Request], Outcome] | None = None,
    ) -> Any:
        """Run the catalog's reduction ``name`` on a method's ``locals()``, and give its warning."""
        backend = backend or backend_of(self._obj, arguments.get("dim"))
        request = request_for(name, arguments, backend)
        backend = with_auxiliary(backend, arguments)
        result, warnings = backend.reduce(request) if run is None else run(backend, request)
        warn_user(*usage.about_the_call(request, backend.has_text_dates()), *warnings)
        return result


def with_auxiliary(backend: Backend, arguments: Mapping[str, Any]) -> Backend:
    """Attach the counts, weights and other columns among the arguments to the backend."""
    auxiliary_args = {key: arguments[key] for key in AUXILIARY if arguments.get(key) is not None}
    return backend.with_auxiliary(auxiliary_args) if auxiliary_args else backend


def request_for(name: str, arguments: dict[str, Any], backend: Backend) -> Request:
    """Return the checked call."""
    return make_request(name, with_flags(options_of(arguments)), backend.in_time_order)


def with_flags(options: dict[str, Any]) -> dict[str, Any]:
    """Replace each auxiliary column by a flag, since a request only knows that it was given."""
    return options | {key: True for key in AUXILIARY if options.get(key) is not None}


def options_of(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """Return a method's ``locals()`` without what is not an option."""
    return {
        name: value for name, value in arguments.items() if name not in ("self", "dim", *others)
    }


def with_one_q(name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Check the arguments of a method that judges a mean, or with ``q`` one quantile."""
    if np.ndim(arguments["q"]):
        raise TypeError(f"{name}() judges one quantile, as in q=0.99. Call it once for each.")
    return options_of(arguments, "q") if arguments["q"] is None else options_of(arguments)


def public(method: F) -> F:
    """Complete a method's docstring, show its progress, warn once, and explain a typo."""
    names = list(inspect.signature(method).parameters)[1:]

    @functools.wraps(fill_in_options(method))
    def checked(*args: Any, **kwargs: Any) -> Any:
        for name in kwargs:
            if name not in names:
                near = difflib.get_close_matches(name, names, 1)
                guess = f" Did you mean {near[0]!r}?" if near else ""
                raise TypeError(
                    f"{method.__name__}() got an unexpected keyword argument {name!r}.{guess} "
                    f"It takes {', '.join(names)}."
                )
        with one_warning(), progress.of_a_call(kwargs.get("progress") not in (False,)):
            return method(*args, **kwargs)

    return cast(F, checked)


class _OtherOptions(TypedDict, total=False):
    """The keywords of all reductions, but for ``ci`` and ``empirical``.

    A ParamSpec cannot be told that ``ci`` is given, so the overloads that need to know list these.
    """

    dim: Dim
    q: Levels
    x: Amount | Sequence[Amount]
    period: Amount | str | Sequence[Amount | str]
    method: str
    threshold: Threshold
    k: int | None
    tail_fraction: float | None
    tail: Tails
    interval: Interval
    borrow: Borrow
    smooth: Smooth
    season: Seasons
    dependence: Dependence
    xi: Shape
    cap: Amount | None
    floor: Amount | None
    counts: Column
    weights: Column
    cluster: Column
    censored: Column
    on: Column
    at: Any
    attachment: Amount | Sequence[Amount]
    limit: Amount | Sequence[Amount]
    form: Literal["exact", "lpy"] | None
    block: int | None
    thin: int | None
    run: int | Span | None
    record: Span | None
    order: float | None
    max_index: float | None
    delta: float | None
    rng: Seed
    skipna: bool
    numeric_only: bool
    keep_attrs: bool | None
    progress: bool


class _Options(_OtherOptions, total=False):
    empirical: bool


class _BoundReduction(Protocol[P, Plain, Detailed]):
    @overload
    def __call__(
        self,
        labels: list[Any] | str,
        /,
        *args: Any,
        ci: float | None = None,
        **kwargs: Unpack[_Options],
    ) -> Any: ...
    @overload
    def __call__(self, *args: Any, ci: float, **kwargs: Unpack[_Options]) -> Detailed: ...
    @overload
    def __call__(
        self, *args: Any, empirical: Literal[True], **kwargs: Unpack[_OtherOptions]
    ) -> Detailed: ...
    @overload
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> Plain: ...


class _Reduction(Protocol[P]):
    def __get__(
        self, obj: AccessorBase[Plain, Detailed], owner: type
    ) -> _BoundReduction[P, Plain, Detailed]: ...


# Type checkers read the first branch alone. Jedi, which editors complete with, cannot follow its
# ParamSpec. It cannot evaluate the condition either, and so also finds the keywords in the second.
if sys.platform != "jedi":

    def reduction(method: Callable[Concatenate[Any, P], Any]) -> _Reduction[P]:
        """Act as ``public``, and tell type checkers that ``ci`` decides what the method returns."""
        return cast(_Reduction[P], public(method))

else:
    reduction = public
