"""The parts of the Your problem page."""
