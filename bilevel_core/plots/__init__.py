"""Plotly figures, as plain functions of a trace or a problem."""
