"""The three views of the Mappings page."""
