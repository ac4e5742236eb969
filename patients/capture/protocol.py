"""What a station and the server must agree on. A station imports this, so it must not load Django."""

PROTOCOL = 2
