"""Monitoring of quiet breathing."""
