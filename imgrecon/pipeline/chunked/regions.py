"""Where tiles lie in an array that has the user's order of axes."""

from typing import Any

from numpy.typing import NDArray

from imgrecon.pipeline.axes import Layout
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.tiles import Tile


def in_users_order(layout: Layout, arranged: tuple[Any, ...]) -> tuple[Any, ...]:
    """From one item for each of (*frames, channel, depth, height, width)."""
    items = [*arranged[:-4], *arranged[-layout.dimensions :]]
    if layout.channel_axis is not None:
        items.insert(layout.channel_axis, arranged[-4])
    return tuple(items)


def region(layout: Layout, index: tuple[Any, ...]) -> tuple[slice, ...]:
    """An index into the arranged image, such as a tile's core, as slices that keep every axis."""
    return in_users_order(layout, (*(slice(i, i + 1) for i in index[:-4]), *index[-4:]))


def as_chunk(layout: Layout, core: NDArray) -> NDArray:
    return layout.unarrange(core[(None,) * len(layout.frames)])


def output_chunks(plan: Plan) -> tuple[tuple[int, ...], ...]:
    """A chunk for each tile."""
    frames = ((1,) * count for count in plan.layout.frames)
    sides = (tuple(span.stop - span.start for span in spans) for spans in plan.spans)
    return in_users_order(plan.layout, (*frames, (plan.layout.channels,), *sides))


def chunk_index(plan: Plan, tile: Tile) -> tuple[int, ...]:
    place = (
        span.start // spans[0].stop for span, spans in zip(tile.spans, plan.spans, strict=True)
    )
    return in_users_order(plan.layout, (*tile.frame, 0, *place))
