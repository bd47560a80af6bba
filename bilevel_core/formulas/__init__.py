"""Formulas: parsed, evaluated and typeset. A formula is data, and is never run as code."""
