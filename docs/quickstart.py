"""Ten-minute means of simulated web traffic, and how often two 95% intervals held the truth."""

from tailaccessor.datasets import web_traffic

log = web_traffic()
windows = log["bytes"].resample("10min")
truth = log["true_mean"].resample("10min").mean().dropna()

ours = windows.heavytail.mean(ci=0.95, borrow=True)
usual = windows.heavytail.mean(ci=0.95, method="sample", dependence=0)

print(ours.assign(truth=truth)[["truth", "estimate", "lower", "upper", "n", "status"]].round())
print(f"\nOf {len(truth)} windows with traffic:")
for name, table in (("our interval", ours), ("the usual interval", usual)):
    held = truth.between(table["lower"][truth.index], table["upper"][truth.index])
    print(f"  {name:<18} held the truth in {held.mean():4.0%}")
