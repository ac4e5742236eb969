"""Reduce each frame to a few numbers, in one pass."""

from breathing.traces.builder import TraceBuilder, read_traces, traces_of
from breathing.traces.traces import Traces

__all__ = ["TraceBuilder", "Traces", "read_traces", "traces_of"]
