"""The parts of the Edge pricing page."""
