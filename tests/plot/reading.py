"""What a plot shows."""


def line(ax, start):
    return next(one for one in ax.get_lines() if one.get_label().startswith(start))


def texts(ax):
    """Those of the legend."""
    legend = ax.get_legend()
    return "\n".join(one.get_text() for one in (legend.get_title(), *legend.get_texts())).strip()
