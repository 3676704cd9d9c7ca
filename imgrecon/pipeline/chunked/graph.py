"""The two passes over an image as task graphs: the survey, and a task for each tile."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from imgrecon.estimate.survey import Survey
from imgrecon.pipeline.chunked.inputs import Inputs
from imgrecon.pipeline.chunked.regions import chunk_index
from imgrecon.pipeline.chunked.windows import windows
from imgrecon.pipeline.plan import Plan
from imgrecon.pipeline.tiles import Tile

_MERGED_AT_ONCE = 4  # surveys hold sample crops, so few should wait for their merge


class Pass:
    """One graph layer in the making, with tasks that each see one window of the inputs."""

    def __init__(self, name: str, token: str, plan: Plan, inputs: Inputs) -> None:
        self.name, self._token = f"{name}-{token}", token
        self._stem = name
        self._tasks: dict[Any, Any] = {}
        self.plan = self.constant("plan", plan)
        self._windows = [windows(inputs.image, plan.layout, self.key("image"))]
        if inputs.mask is not None:
            layout = inputs.mask_layout(plan.layout)
            self._windows.append(windows(inputs.mask, layout, self.key("mask")))

    def key(self, what: str) -> str:
        return f"{self._stem}-{what}-{self._token}"

    def constant(self, what: str, value: Any) -> TaskRef:
        """A value that many tasks need, and that so travels once to each worker."""
        self._tasks[self.key(what)] = DataNode(self.key(what), value)
        return TaskRef(self.key(what))

    def add(self, key: Any, function: Callable, *arguments: Any) -> TaskRef:
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def add_for(self, tile: Tile, index: tuple, function: Callable, *arguments: Any) -> TaskRef:
        """Add the task `function(*arguments, plan, tile, pixels, mask)`."""
        seen = Task(None, _with_mask, *(source.task(tile) for source in self._windows))
        return self.add(
            (self.name, *index), _on_window, function, seen, *arguments, self.plan, tile
        )

    def graph(self, *needed: Any) -> HighLevelGraph:
        tasks, collections = dict(self._tasks), list(needed)
        for source in self._windows:
            tasks |= source.graph
            collections += source.collections
        return HighLevelGraph.from_collections(self.name, tasks, collections)


def survey_pass(token: str, plan: Plan, inputs: Inputs) -> tuple[Pass, TaskRef]:
    """The pass, and its task that gives the survey of the whole image."""
    layer = Pass("survey", token, plan, inputs)
    parts = [layer.add_for(block, (n,), Plan.survey) for n, block in enumerate(plan.blocks)]
    level = 0
    while len(parts) > 1:
        level += 1
        parts = [
            layer.add((layer.key("merge"), level, n), _merge, *parts[n : n + _MERGED_AT_ONCE])
            for n in range(0, len(parts), _MERGED_AT_ONCE)
        ]
    return layer, parts[0]


def add_tiles(layer: Pass, plan: Plan, function: Callable, *arguments: Any) -> list[Any]:
    """A task for each tile, under the key of its output chunk. Gives the keys."""
    return [
        layer.add_for(tile, chunk_index(plan, tile), function, *arguments).key
        for tile in plan.tiles
    ]


def _with_mask(pixels: NDArray, mask: NDArray | None = None) -> tuple[NDArray, NDArray | None]:
    return pixels, None if mask is None else np.broadcast_to(mask, pixels.shape)


def _on_window(function: Callable, seen: tuple, *arguments: Any) -> Any:
    return function(*arguments, *seen)


def _merge(*surveys: Survey) -> Survey:
    return Survey.merge(surveys)
