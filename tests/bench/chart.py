"""The benchmark's ratios as an SVG chart: a panel for each phase, a row for each matrix."""

import math
from html import escape

from tables import Results, ratio
from workers import MKL, OPEN_PEERS, PHASES

LEFT, TOP, ROW, PANEL, GAP = 170, 84, 18, 180, 44
# The axis is logarithmic, and a ratio beyond it sits at its end, hollow.
TICKS = (0.25, 0.5, 1, 2, 4, 8)
SERIES = (("Best open peer", OPEN_PEERS, "#0072b2"), ("MKL PARDISO", (MKL,), "#d55e00"))


def text(x: float, y: float, content: str, anchor: str = "middle", weight: str = "normal") -> str:
    """A label. A file's name may hold bytes and controls that XML cannot."""
    content = "".join(letter if letter.isprintable() else "?" for letter in content)
    style = f'text-anchor="{anchor}" font-weight="{weight}"'
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(content)}</text>'


def mark(series: int, x: float, y: float, hollow: bool = False) -> str:
    """A circle or a diamond, so that colour alone does not tell the series apart."""
    colour = SERIES[series][2]
    paint = f'fill="{"white" if hollow else colour}" stroke="{colour}"'
    if series == 0:
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" {paint}/>'
    return f'<path d="M{x - 4.5:.1f} {y:.1f}l4.5 -4.5l4.5 4.5l-4.5 4.5z" {paint}/>'


def panel(results: Results, phase: str, left: float) -> list[str]:
    """One phase."""

    def x_of(value: float) -> float:
        clamped = min(max(value, TICKS[0]), TICKS[-1])
        return left + PANEL * math.log(clamped / TICKS[0]) / math.log(TICKS[-1] / TICKS[0])

    height = ROW * len(results)
    parts = [text(left + PANEL / 2, TOP - 10, PHASES[phase], weight="bold")]
    for y in range(TOP, TOP + height, 2 * ROW):
        parts.append(f'<rect x="{left}" y="{y}" width="{PANEL}" height="{ROW}" fill="#f2f2f2"/>')
    for tick in TICKS:
        colour = "#444" if tick == 1 else "#ddd"
        parts.append(f'<path d="M{x_of(tick):.1f} {TOP}v{height}" stroke="{colour}"/>')
        parts.append(text(x_of(tick), TOP + height + 16, f"{tick:g}"))
    for row, runs in enumerate(results.values()):
        for series, (_, peers, _) in enumerate(SERIES):
            if (value := ratio(runs, peers, phase)) is not None:
                beyond = not TICKS[0] <= value <= TICKS[-1]
                parts.append(mark(series, x_of(value), TOP + ROW * (row + 0.5), beyond))
    return parts


def draw(results: Results) -> str:
    """The whole document."""
    width = LEFT + len(PHASES) * (PANEL + GAP)
    height = TOP + ROW * len(results) + 30
    title = "The peer's time over factord's: right of 1, factord is faster"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        'font-family="sans-serif" font-size="11">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        text(LEFT, 22, title, "start", "bold"),
    ]
    for series, (name, _, _) in enumerate(SERIES):
        x = LEFT + 5 + 140 * series
        parts += [mark(series, x, 42), text(x + 10, 46, name, "start")]
    parts.append(text(LEFT + 140 * len(SERIES), 46, "Hollow: beyond the axis", "start"))
    for row, matrix in enumerate(results):
        parts.append(text(LEFT - 12, TOP + ROW * row + 13, matrix.name, "end"))
    for column, phase in enumerate(PHASES):
        parts += panel(results, phase, LEFT + column * (PANEL + GAP))
    return "\n".join([*parts, "</svg>\n"])
