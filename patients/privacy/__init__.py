"""Retention, and the export, erasure and merging of one patient's data."""
