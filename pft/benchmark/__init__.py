"""Speed and memory, measured against their targets. Each part's `run` gives rows of name, value, unit, target, met."""
