"""One call of every method of every reduction."""

from tailaccessor.catalog import REDUCTIONS

LEVELS = {
    "exceedance_probability": (20,),
    "return_period": (20,),
    "layer": (5, 20),
}  # in the data's units
ARGUMENTS = {
    "quantile": (0.99,),
    "return_level": (500,),
    "expected_shortfall": (0.99,),
    **LEVELS,
    "moment_test": (1,),
}
TESTED_APART = (
    "cov",
    "slope",
    "total",
    "compare",
    "sample_size",
    "trend",
    "alerts",
    "distribution",
    "observations",
    "observations_in_time",
)
EVERY_METHOD = [
    (name, method)
    for name, reduction in REDUCTIONS.items()
    if name not in TESTED_APART
    for method in reduction.methods
]
EVERY_REDUCTION = [(name, None) for name in REDUCTIONS if name not in TESTED_APART]


def call(accessor, name, method=None, *dim, arguments=None, **options):
    """The fields of that method."""
    if method is not None and len(REDUCTIONS[name].methods) > 1:
        options["method"] = method
    if name != "moment_test":
        options.setdefault("ci", 0.9)
    return getattr(accessor, name)(*(arguments or ARGUMENTS.get(name, ())), *dim, **options)
