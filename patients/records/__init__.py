"""Patients and their sessions."""
