"""The look of the book's figures: one palette, lettered panels, error bars and sliders."""

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike
from PIL import Image

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#222222", "#8C8C8C"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
STATES = {"S": BLUE, "I": VERMILION, "V": GREEN, "R": PURPLE, "E": ORANGE}
PHASES = {"absorbing": "#DCECF6", "active": "#F9E0CC", "bistable": "#FAF3B9"}
MARKERS = "osD^v<>"

# Keyword arguments for `ax.plot`: what a line means is the same in every chapter.
THEORY: dict[str, Any] = {"color": BLACK, "linewidth": 1.3}
UNSTABLE: dict[str, Any] = {**THEORY, "linestyle": "--"}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 1.0, "linestyle": ":"}

WIDTH = 7.6  # inches; fills the page's column
PIXELS_PER_INCH = 100  # on the page; images hold twice as many, for dense screens

# Whatever the user's own settings for saving are.
_AS_DRAWN: Any = {"savefig.bbox": None, "savefig.transparent": False, "savefig.facecolor": "auto"}


def use() -> None:
    """Make the book's look Matplotlib's default."""
    settings: Any = {
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "figure.dpi": PIXELS_PER_INCH,
        "figure.facecolor": "white",  # opaque, so that a dark page cannot swallow the labels
        "figure.figsize": (5.2, 3.4),
        "font.size": 10,
        "image.interpolation": "nearest",
        "legend.fontsize": 8.5,
        "legend.frameon": False,
        "lines.linewidth": 1.5,
        "lines.markersize": 4,
        "xtick.labelsize": 9,
        "ytick.labelsize": 9,
    }
    matplotlib.rcParams.update(settings)


def panels(
    columns: int = 1,
    rows: int = 1,
    *,
    height: float | None = None,
    letters: bool = True,
    **options: Any,
) -> tuple[Figure, Any]:
    """A figure and its axes: one `Axes`, or a flat array of them lettered (a), (b), ...

    `height` is that of one row, in inches. `options` go to `pyplot.subplots`.
    """
    use()
    height = height or {1: 3.4, 2: 3.1}.get(columns, 2.6)
    size = (5.2 if columns == 1 else WIDTH, rows * height)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, squeeze=False, **options)
    axes = grid.ravel()
    if len(axes) == 1:
        return figure, axes[0]
    if letters:
        letter(axes)
    return figure, axes


def letter(axes: Iterable[Axes]) -> None:
    """Letter panels (a), (b), ... at their top left; call it again after `ax.clear()`."""
    for name, ax in zip(ascii_lowercase, axes, strict=False):
        ax.set_title(f"({name})", loc="left", fontweight="bold")


def shades(count: int) -> list[str]:
    """Colours for an ordered family of curves, such as growing sizes: light to dark."""
    return [to_hex(c) for c in matplotlib.colormaps["viridis"](np.linspace(0.85, 0.05, count))]


def state_colours(states: Sequence[str]) -> dict[str, str]:
    """A colour for each state: the book's own for S, I, V, R and E, spare ones for the rest."""
    taken = {STATES[state] for state in states if state in STATES}
    spare = [colour for colour in PALETTE[::-1] if colour not in taken] + [GREY] * len(states)
    return {state: STATES.get(state) or spare.pop(0) for state in states}


def snapshot(ax: Axes, configuration: ArrayLike, states: Sequence[str]) -> Any:
    """Draw a two-dimensional array of indices into `states`, each in its state's colour."""
    colours = ListedColormap(list(state_colours(states).values()))
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return ax.imshow(np.asarray(configuration), cmap=colours, vmin=-0.5, vmax=len(states) - 0.5)


def points(ax: Axes, x: Any, y: Any, error: ArrayLike | None = None, **options: Any) -> Any:
    """Markers with error bars. `x` and `y` are numbers, or sequences of estimates."""
    (x, x_error), (y, y_error) = _split(x), _split(y)
    look = {"marker": "o", "linestyle": "none", "elinewidth": 0.9, "capsize": 1.5, **options}
    if "ls" in options:
        del look["linestyle"]
    look.setdefault("xerr", x_error)
    return ax.errorbar(x, y, yerr=y_error if error is None else np.asarray(error), **look)


def band(ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, **options: Any) -> Any:
    """A curve with a band of one standard error, for points too dense for error bars."""
    x, y, error = np.asarray(x), np.asarray(y), np.asarray(error)
    (line,) = ax.plot(x, y, **options)
    ax.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line


def _split(numbers: Any) -> tuple[np.ndarray, np.ndarray | None]:
    array = np.atleast_1d(np.asarray(numbers))
    if array.dtype != object or not all(hasattr(each, "error") for each in array):
        return array.astype(float), None
    return np.array([each.value for each in array]), np.array([each.error for each in array])


def encode(figure: Figure) -> tuple[str, int]:
    """A figure as a PNG in base 64, and its width on the page in CSS pixels."""
    figure.draw_without_rendering()
    # As bbox_inches="tight", but a wild error bar outside the axes cannot blow up the image.
    box = Bbox.intersection(figure.get_tightbbox(), figure.bbox_inches.padded(0.5))
    box = (box or figure.bbox_inches).padded(0.08)
    buffer = io.BytesIO()
    with matplotlib.rc_context(_AS_DRAWN):
        figure.savefig(buffer, format="png", dpi=2 * PIXELS_PER_INCH, bbox_inches=box)
    return base64.b64encode(buffer.getvalue()).decode(), Image.open(buffer).width // 2


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames behind a slider and a play button. It needs neither Python nor a network."""

    html: str

    def _repr_html_(self) -> str:
        return self.html


_SHOW_FRAME = (
    "const box = this.closest('.slider'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => frame.style.display = i == this.value ? '' : 'none');"
    "box.querySelector('output').textContent = frames[this.value].alt"
)
_TOGGLE_PLAY = (
    "const bar = this.nextElementSibling;"
    "this.timer = this.timer ? clearInterval(this.timer) : setInterval(() => {"
    "bar.value = (+bar.value + 1) % (+bar.max + 1); bar.oninput() }, DELAY);"
    "this.textContent = this.timer ? 'Pause' : 'Play'"
)


def slider(
    figure: Figure,
    draw: Callable[[Any], object],
    values: Iterable[Any],
    label: str = "{:g}",
    *,
    start: int = 0,
    frames_per_second: float = 4,
) -> Slider:
    """A slider, or an animation, over `values`; `draw(value)` updates `figure` for each.

    `label` is plain text with a place for the value, such as ``"η = {:.2f}"``, and `start` is
    the index of the frame shown first. A frame costs about 0.1 s and 20 kB.
    """
    values = list(values)
    start = range(len(values))[start]
    figure.set_dpi(1.5 * PIXELS_PER_INCH)
    images, width = [], round(figure.get_figwidth() * PIXELS_PER_INCH)
    for index, value in enumerate(values):
        draw(value)
        pixels = io.BytesIO()
        with matplotlib.rc_context(_AS_DRAWN):
            figure.savefig(pixels, format="rgba", dpi=figure.dpi)
        figure.set_layout_engine("none")  # keep the first frame's layout: axes must not jump
        size = int(figure.bbox.width), int(figure.bbox.height)
        frame = Image.frombytes("RGBA", size, pixels.getvalue()).convert("RGB")
        buffer = io.BytesIO()
        frame.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            buffer, "png"
        )
        images.append(
            f'<img alt="{html.escape(label.format(value))}" width="{width}" '
            f'style="max-width: 100%{"" if index == start else "; display: none"}" '
            f'src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
        )
    pyplot.close(figure)
    play = _TOGGLE_PLAY.replace("DELAY", str(round(1000 / frames_per_second)))
    return Slider(
        f'<div class="slider">{"".join(images)}<div class="controls">'
        f'<button type="button" onclick="{play}">Play</button> '
        f'<input type="range" aria-label="Frame" autocomplete="off" min="0" '
        f'max="{len(values) - 1}" value="{start}" oninput="{_SHOW_FRAME}"> '
        f"<output>{html.escape(label.format(values[start]))}</output></div></div>"
    )
