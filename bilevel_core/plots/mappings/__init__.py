"""The figures of the Mappings page."""
