"""Live capture: the page that drives a camera through a trial, and what becomes of its streams."""
