"""Reduce each frame to a few numbers, in one pass."""

from breathing.traces.builder import TraceBuilder, traces_of
from breathing.traces.joining import front_alone, join_walls
from breathing.traces.reading import read_traces
from breathing.traces.traces import Traces
from breathing.traces.trunk import trunk_motion, wall_curves

__all__ = [
    "TraceBuilder",
    "Traces",
    "front_alone",
    "join_walls",
    "read_traces",
    "traces_of",
    "trunk_motion",
    "wall_curves",
]
