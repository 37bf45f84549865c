"""A figure as SVG whose text the browser sets, in whatever script it is.

Matplotlib does that only under settings that all threads share, so here it is done by a
renderer of our own. Importing this module imports Matplotlib.
"""

# mypy: allow-untyped-calls

import io
import itertools
import re
from collections import defaultdict
from typing import Any
from xml.sax.saxutils import escape

from matplotlib import colors, font_manager
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.text import Text

_POINTS_AN_INCH, _DOTS_AN_INCH = 72, 130
_LARGEST_TEXT = 9
# It stands for a character that the font lacks, which is often a wide one.
_WIDE = "W"
_RANDOM_NAME = re.compile(r'(?:(?<=id=")|(?<=href="#)|(?<=url\(#))[a-z]+[0-9a-f]{10}\b')


class _Renderer(RendererSVG):
    def __init__(self, figure: Figure, file: io.StringIO) -> None:
        width, height = figure.get_size_inches() * _POINTS_AN_INCH
        super().__init__(
            width, height, file, image_dpi=_DOTS_AN_INCH, metadata={"Date": None}
        )
        #: The elements of the texts, which go on top of all else.
        self.texts: list[str] = []

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        font = font_manager.get_font(font_manager.findfont(prop))
        known = "".join(c if font.get_char_index(ord(c)) else _WIDE for c in s)
        return super().get_text_width_height_descent(known, prop, ismath)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath:  # such as a power of ten on an axis, and never a user's text
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        # The browser's font may have another width, so the text is placed by its middle.
        middle = self.get_text_width_height_descent(s, prop, False)[0] / 2
        self.texts.append(
            f'<text transform="translate({x:.2f} {y:.2f}) rotate({-angle:g})" '
            f'x="{middle:.2f}" text-anchor="middle" fill="{colors.to_hex(gc.get_rgb())}" '
            f'font-size="{prop.get_size_in_points():g}" '
            f'font-family="DejaVu Sans, Verdana, sans-serif">{escape(s)}</text>\n'
        )


class _Canvas(FigureCanvasSVG):
    def get_renderer(self) -> _Renderer:
        """Return the one by which Matplotlib measures text."""
        return _Renderer(self.figure, io.StringIO())


def new_figure(inches: tuple[float, float]) -> Figure:
    """Return a figure for `as_svg`."""
    figure = Figure(inches, _POINTS_AN_INCH, layout="constrained")
    _Canvas(figure)
    return figure


def lay_out(figure: Figure) -> None:
    """Give the texts their size, and all parts their places."""
    _fit_texts(figure)
    figure.draw(_Renderer(figure, io.StringIO()))


def as_svg(figure: Figure) -> str:
    """Draw a figure. The same figure gives the same text."""
    _fit_texts(figure)
    renderer = _Renderer(figure, file := io.StringIO())
    width, height = figure.get_size_inches()
    mixed: Any = MixedModeRenderer(figure, width, height, _DOTS_AN_INCH, renderer)
    figure.draw(mixed)
    mixed.finalize()
    numbers: dict[str, int] = defaultdict(itertools.count().__next__)
    drawing = _RANDOM_NAME.sub(lambda name: f"n{numbers[name[0]]}", file.getvalue())
    return drawing.replace("</svg>", "".join(renderer.texts) + "</svg>")


def _fit_texts(figure: Figure) -> None:
    """Keep them small and free of TeX, whatever the user's settings are."""
    for text in figure.findobj(Text):
        text.set(fontsize=min(float(text.get_fontsize()), _LARGEST_TEXT), usetex=False)
