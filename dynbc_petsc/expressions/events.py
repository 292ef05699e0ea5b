"""Finds the times at which an expression jumps or has a kink."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..parallel.errors import InputError
from ._bounds import changes
from .calculus import differentiate
from .compilation import compiled
from .formula import Expression
from .graph import Graph
from .operations import COMPARISONS

MAX_EVENTS = 100_000
"""How often the branches of one expression may change in a run."""


class Events(NamedTuple):
    jumps: np.ndarray
    kinks: np.ndarray


def signals(graph: Graph, root: int) -> list[int]:
    """The largest parts of a node that depend on t alone. All its dependence on time goes through them."""
    nodes = graph.needed_for(root)
    used = {argument for index in nodes if graph[index].variables != {"t"} for argument in graph[index].arguments}
    return [index for index in nodes if graph[index].variables == {"t"} and (index in used or index == root)]


def merged(lists: Sequence[np.ndarray]) -> np.ndarray:
    """All times in ascending order, with one for those that only rounding tells apart."""
    times = np.unique(np.concatenate([[], *lists]))
    first = np.flatnonzero(np.diff(times, prepend=-np.inf) > 4 * np.spacing(np.abs(times)))
    return (times[first] + times[np.append(first[1:], len(times))[: len(first)] - 1]) / 2


def events_of(expression: Expression, start: float, end: float) -> Events:
    """A switch that depends on the place too is a front that moves, and no event."""
    graph = Graph()
    root = graph.copy(expression.graph, expression.root)
    jumps, kinks, allowed = [], [], MAX_EVENTS
    found: dict[int, np.ndarray] = {}
    for signal in signals(graph, root):
        branches = {_branch(graph, index) for index in graph.needed_for(signal) if graph[index].variables}
        for branch in sorted(branches - set(found)):
            times = changes(compiled(graph, branch).machine, start, end, max(allowed, 1000))
            if times is None or (allowed := allowed - len(times)) < 0:
                raise InputError(f"{expression.text[:80]} jumps or kinks more than {MAX_EVENTS:,} times between "
                                 f"t = {start:g} and {end:g}, which is the limit; use its mean, or a shorter table")
            found[branch] = times
        events = _classified(graph, signal, merged([found[branch] for branch in branches]), end - start)
        jumps.append(events.jumps)
        kinks.append(events.kinks)
    return Events(merged(jumps), merged(kinks))


def _branch(graph: Graph, index: int) -> int:
    """A node that is constant exactly as long as this one's operation keeps to one smooth branch."""
    node = graph[index]
    if node.table:
        return graph.look_up(node.table.segments, *node.arguments)
    if node.operation in (*COMPARISONS, "sign", "heaviside", "floor", "ceil"):
        return index
    match node.operation:
        case "abs":
            return graph.apply("sign", *node.arguments)
        case "min" | "max":
            return graph.apply("<", *node.arguments)
        case "mod":
            return graph.apply("floor", graph.apply("/", *node.arguments))
        case "atan2":
            return graph.apply("<", node.arguments[0], graph.zero)
    return graph.zero


def _classified(graph: Graph, signal: int, times: np.ndarray, duration: float) -> Events:
    """Where a branch changes, the signal may jump, kink or go on as before."""
    if not len(times):
        return Events(times, times)
    gap = np.where(times == 0, 1e-28 * duration, 4 * np.spacing(np.abs(times)))
    value, slope = (compiled(graph, node).machine for node in (signal, differentiate(graph, signal, "t")))
    before, after = value.history(times - gap), value.history(times + gap)
    slope_before, slope_after = slope.history(times - gap), slope.history(times + gap)
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(np.abs(slope_before) + np.abs(slope_after))
        jumps = ~(np.abs(after - before) <= 64 * gap * slopes + 1e-14 * (np.abs(before) + np.abs(after)))
        kinks = ~jumps & ~(np.abs(slope_after - slope_before) <= 1e-9 * slopes)
    return Events(times[jumps], times[kinks])
