"""Draws ratios as bars on a logarithmic scale, where equal speed is the middle line."""

import math
from html import escape

from measure import Ratio

WIDTH, MIDDLE, PER_DOUBLING, ROW = 760, 560, 38, 17


def position(ratio: float) -> float:
    return MIDDLE + PER_DOUBLING * min(max(math.log2(ratio), -8), 3.5)


def draw(tables: list[tuple[str, list[Ratio]]]) -> str:
    parts: list[str] = []
    y = 44
    for title, ratios in tables:
        y += ROW + 8
        parts.append(f'<text x="10" y="{y}" font-weight="bold">{escape(title)}</text>')
        for ratio in ratios:
            y += ROW
            end, colour = position(ratio.value), "#0072b2" if ratio.value <= 1 else "#e69f00"
            parts += [
                f'<text x="22" y="{y}">{escape(ratio.name)}</text>',
                f'<rect x="{min(end, MIDDLE):.1f}" y="{y - 11}" width="{abs(end - MIDDLE):.1f}" height="13" fill="{colour}"/>',
                f'<path d="M{position(ratio.low):.1f} {y - 4}H{position(ratio.high):.1f}" stroke="black"/>',
                f'<text x="{max(position(ratio.high), MIDDLE) + 6:.1f}" y="{y}">{ratio.value:.3g}</text>',
            ]
    head = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 14}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="22" font-size="14">cairn over its peer: left of the line, cairn takes less. Whiskers show the range.</text>',
    ]
    for tick in (1 / 64, 1 / 8, 1 / 2, 1, 2, 4):
        x, label = position(tick), f"{tick:g}" if tick >= 1 else f"1/{1 / tick:g}"
        head.append(f'<path d="M{x:.0f} 50V{y + 6}" stroke="{"black" if tick == 1 else "#dddddd"}"/>')
        head.append(f'<text x="{x:.0f}" y="44" text-anchor="middle">{label}</text>')
    return "\n".join([*head, *parts, "</svg>\n"])
