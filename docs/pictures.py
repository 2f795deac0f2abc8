"""Draws the pictures of the README and the quick start: python docs/pictures.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tailaccessor.datasets import web_traffic

FOLDER = Path(__file__).parent / "_static"

log = web_traffic(days=1, per_window=3000, xi=0.67).loc["2024-11-06 08:00":"2024-11-06 17:59"]
log = log.assign(size=log["bytes"] / log["true_mean"])
windows = log["size"].resample("10min").heavytail
tables = {
    "Sample mean, usual 95% interval": windows.mean(ci=0.95, method="sample", dependence=0),
    "mean(ci=0.95, borrow=True)": windows.mean(ci=0.95, borrow=True),
}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
for ax, (title, table) in zip(axes, tables.items(), strict=True):
    held = (table["lower"] <= 1) & (table["upper"] >= 1)
    x, colours = np.arange(len(table)), np.where(held, "#0072B2", "#D55E00")
    ax.vlines(x, table["lower"], table["upper"], colors=colours, alpha=0.55, lw=2)
    ax.scatter(x, table["estimate"], c=colours, s=10, zorder=3)
    ax.axhline(1, color="black", lw=1)
    ax.set(ylim=(0.6, 1.6), xlabel="ten-minute window of simulated traffic")
    ax.set_title(f"{title}: {(~held).sum()} of {len(held)} miss", loc="left", fontsize=11, pad=10)
    ax.spines[["top", "right"]].set_visible(False)
axes[0].set_ylabel("estimate / true mean")
figure.savefig(FOLDER / "why.png", dpi=110)

hourly = web_traffic()["bytes"].resample("1h").heavytail.plot.mean(borrow=True)
hourly.figure.savefig(FOLDER / "start.png", dpi=100)
