"""The pages on which a trial is overruled, and a session is reviewed and signed."""
