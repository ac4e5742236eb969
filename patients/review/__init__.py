"""Overruling a trial, and reviewing and signing a session."""
