"""What all figures share: their style, their colour scales and how they are saved."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("-", "--", ":", "-.")

_STYLE = {
    "text.parse_math": False,  # a user's $ is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "legend.fontsize": 8,
    "legend.framealpha": 0.7,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.limits": (-3, 4),
    "axes.spines.top": False,
    "axes.spines.right": False,
}

# Values of the other sign up to this share of the peak, such as a solver's undershoot at a kink, do
# not earn half of a colour scale.
UNDERSHOOT = 0.15
TICKS = 4  # most intervals between the labels along a narrow panel


@dataclass(frozen=True)
class Picture:
    name: str  # of its file, less the suffix
    caption: str
    png: bytes


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    colours: str


def scale_for(values: np.ndarray, signed: bool = False) -> Scale:
    """Diverging about zero for data of both signs, and sequential for data of one."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    peak = max(-low, high)
    if signed or not peak or min(-low, high) > UNDERSHOOT * peak:
        return Scale(-(peak or 1.0), peak or 1.0, "RdBu_r")
    if low == high:
        low, high = low - peak / 10, high + peak / 10
    return Scale(low, high, "viridis" if high > -low else "viridis_r")


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this. It also sets aside the user's matplotlibrc, which may turn on TeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(count: int, columns: int = 3, size: tuple[float, float] = (3.7, 2.9)) -> list[Axes]:
    """The axes of a new figure, row by row."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), dpi=100, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def finish(axes: Sequence[Axes], name: str, caption: str) -> Picture:
    figure, buffer = axes[0].get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return Picture(name, caption, buffer.getvalue())


def legend(axes: Axes, above: bool = False) -> None:
    """Unlike `axes.legend()`, this keeps the names that begin with an underscore.

    One that serves all the panels stands `above` them.
    """
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    names = [f"\u200b{line.get_label()}" for line in lines]
    if lines and above:
        axes.figure.legend(lines, names, loc="outside upper center", ncols=8, frameon=False)
    elif lines:
        axes.legend(lines, names)


def plot_positive(axes: Axes, x: Any, y: Any, **style: Any) -> None:
    """Plot on a logarithmic axis whatever is positive and finite; None counts as missing."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    shown = np.isfinite(y) & (y > 0)
    if shown.any():
        if shown.sum() == 1:
            style.setdefault("marker", "o")
        axes.plot(x[shown], y[shown], **style)
        logarithmic(axes, "y")


def logarithmic(axes: Axes, which: str) -> None:
    """Matplotlib's own labels for such an axis are mathtext, which is off, and slow."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis

    def between_decades(value: float, _position: float) -> str:
        low, high = axis.get_view_interval()
        leading = f"{value:e}"[0]
        return short(value) if high < 6 * low or (high < 30 * low and leading in "25") else ""

    axis.set_major_formatter(lambda value, _position: short(value))
    axis.set_minor_formatter(between_decades)


def short(value: float, digits: int = 3) -> str:
    """A number for people: 0.25, 1500 or 2e-5."""
    if not value or not np.isfinite(value) or 0.01 <= abs(value) < 1e5:
        return f"{value + 0.0:.{max(digits, len(f'{abs(value):.0f}'))}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}e{int(exponent)}"


def few_ticks(axes: Axes) -> None:
    """For a narrow panel, along which Matplotlib's own choice of labels would run together."""
    axes.xaxis.set_major_locator(MaxNLocator(TICKS, steps=[1, 2, 5, 10]))


def mark_places(axes: Axes, places: Sequence[float], colour: str, label: str = "") -> None:
    for k, place in enumerate(places):
        named: dict[str, Any] = {"label": label} if label and not k else {}
        axes.axvline(place, color=colour, linewidth=0.8, linestyle=":", zorder=0, **named)


def heat_map(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: Scale) -> Any:
    """`values` has a row for each x. The nodes need not be evenly spaced."""
    image = axes.pcolorfast(
        _edges(x), _edges(y), values.T, cmap=scale.colours, vmin=scale.low, vmax=scale.high
    )
    axes.spines[:].set_visible(True)
    return image


def _edges(nodes: np.ndarray) -> np.ndarray:
    return np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
