"""What all plots share. They are drawn on bare figures, so they need no display and set no global state."""

import io

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

LONGEST_LABEL = 24


def encode(figure: Figure, file_format: str, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=dpi)
    return image.getvalue()


def plain_log_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def label(text: str) -> str:
    """Users' text, short enough to fit. What the font cannot show is spelled out, so that ids stay distinct."""
    font = get_font(findfont(FontProperties()))
    if len(text) > LONGEST_LABEL:
        text = f"{text[: LONGEST_LABEL // 2]}…{text[1 - LONGEST_LABEL // 2 :]}"
    shown = "".join(c if c.isprintable() and font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)
    return shown if len(shown) <= 2 * LONGEST_LABEL else f"{shown[:LONGEST_LABEL]}…{shown[-LONGEST_LABEL // 2 :]}"
