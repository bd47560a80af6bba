"""Wide and open boxes: what the constraints imply of them, and where in them things happen."""
