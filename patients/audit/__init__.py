"""Who viewed, changed, exported or signed what."""
