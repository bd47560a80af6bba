"""BLEAQ-II and its relatives."""
