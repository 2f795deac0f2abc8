"""What the user chose about a plot's appearance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import NDArray

from tailaccessor.plot import style


@dataclass(frozen=True)
class Look:
    """``color`` and ``label`` are those of the main curve or points."""

    ax: Any = None
    figsize: tuple[float, float] | None = None
    title: str | None = None
    color: Any = style.BLUE
    label: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "Look":
        """None stands for an option left at its default."""
        return cls(**{name: value for name, value in given.items() if value is not None})

    def axes(self, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
        """Return the user's Axes, or new ones."""
        return style.axes(self._resized(), self.figsize or size)

    def grid(
        self, rows: int, columns: int, size: tuple[float, float], **layout: Any
    ) -> NDArray[Any]:
        """Several Axes under the one title."""
        axes = style.grid(self._resized(), rows, columns, self.figsize or size, **layout)
        if self.title is not None:
            axes.flat[0].figure.suptitle(self.title)
        return axes

    def panel(self, ax: Axes, title: str | None) -> "Look":
        """Return the same look for one of several Axes."""
        return replace(self, ax=ax, title=title, figsize=None)

    def named(self, default: str) -> dict[str, Any]:
        """Return the colour and the legend's entry of the main curve."""
        return {"color": self.color, "label": default if self.label is None else self.label}

    def finish(self, ax: Axes, *notes: str, first: Sequence[str] = ()) -> Axes:
        """Add the legend, the notes above it and the title. The entries ``first`` lead it."""
        style.legend(ax, self.title, notes, first)
        return ax

    def _resized(self) -> Any:
        if isinstance(self.ax, Axes) and self.figsize is not None:  # as pandas does
            self.ax.figure.figure.set_size_inches(self.figsize)
        return self.ax
