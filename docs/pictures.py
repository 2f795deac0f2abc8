"""Draws the pictures of the README and the quick start: python docs/pictures.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tailaccessor.datasets import web_traffic

FOLDER = Path(__file__).parent / "_static"

log = web_traffic(days=1, per_window=300)
windows, truth = log["bytes"].resample("10min"), log["true_mean"].resample("10min").mean() / 1000
tables = {
    "Sample mean": windows.heavytail.mean(ci=0.95, method="sample", dependence=0),
    "mean(ci=0.95, smooth=True)": windows.heavytail.mean(ci=0.95, smooth=True),
}
hours = np.arange(len(truth)) / 6
figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
for ax, (title, table) in zip(axes, tables.items(), strict=True):
    estimate, lower, upper = (table[name] / 1000 for name in ("estimate", "lower", "upper"))
    missed = (lower > truth) | (upper < truth)
    colours = np.where(missed, "#D55E00", "#0072B2")
    ax.vlines(hours, lower, upper, colors=colours, alpha=0.4, lw=1.6)
    ax.scatter(hours, estimate, c=colours, s=7, zorder=3)
    ax.plot(hours, truth, color="black", lw=1, zorder=4)
    ax.set(ylim=(0, 35), xticks=range(0, 25, 6), xlabel="hour of a simulated day")
    error = (estimate / truth - 1).abs().median()
    summary = f"typical error {error:.0%}; {missed.sum()} of {truth.count()} intervals miss"
    ax.set_title(f"{title}\n{summary}", loc="left", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("mean file size [kB]")
figure.savefig(FOLDER / "why.png", dpi=110)

hourly = web_traffic()["bytes"].resample("1h").heavytail.plot.mean(smooth=True)
hourly.figure.savefig(FOLDER / "start.png", dpi=100)
