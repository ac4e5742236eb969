"""Live capture: stations, their sockets, and the page that drives them."""
