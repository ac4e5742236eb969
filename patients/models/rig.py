"""Two opposing cameras."""
