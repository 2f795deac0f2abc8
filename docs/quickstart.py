"""Ten-minute means of simulated web traffic, beside the sample means and the truth."""

from tailaccessor.datasets import web_traffic

log = web_traffic()
windows = log["bytes"].resample("10min")
truth = log["true_mean"].resample("10min").mean().dropna()

ours = windows.heavytail.mean(ci=0.95, smooth=True)
usual = windows.heavytail.mean(ci=0.95, method="sample", dependence=0)

print(ours.assign(truth=truth)[["truth", "estimate", "lower", "upper", "n", "status"]].round())
print(f"\nOf {len(truth)} windows with traffic:")
for name, table in (("our mean", ours), ("the sample mean", usual)):
    held = truth.between(table["lower"][truth.index], table["upper"][truth.index])
    error = (table["estimate"] / truth - 1).abs().median()
    print(f"  {name:<15} errs by {error:.1%}; its interval held the truth in {held.mean():4.0%}")
