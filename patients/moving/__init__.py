"""Moving what was entered under the wrong patient, or the wrong day."""
