"""The steps of scripts/fit_constants.py. Each changes breathing.fitted.FITTED in place."""
