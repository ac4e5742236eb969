"""How the clinic's own machinery is doing."""
