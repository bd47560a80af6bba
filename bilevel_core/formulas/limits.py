"""How large a problem document may be. The manual's page on problem files lists these."""

MAX_FILE_BYTES = 10_000_000
MAX_FORMULA_LENGTH = 300_000
MAX_TOTAL_LENGTH = 1_000_000
"""Characters in all of a document's formulas together."""
MAX_NESTING = 50
MAX_NAME_LENGTH = 60
MAX_VARIABLES = 20_000
"""At each level, with every entry of an indexed one counted."""
MAX_CONSTRAINTS = 50_000
"""At each level, with one counted for each index."""
MAX_PARAMETERS = 1000
MAX_FOLLOWERS = 100
MAX_AXES = 8
MAX_MEMBERS = 100_000
"""Of a set."""
MAX_DATA = 250_000
"""Numbers in all lists and tables together."""
MAX_EXPANDED = 10_000_000
"""Indices, numbers, variables and operations, once every sum and `for` is written out."""
MAX_TITLE_LENGTH = 200
MAX_DESCRIPTION_LENGTH = 10_000
