"""The figures of the Edge pricing page."""
