"""How large a problem document may be. The manual's page on problem files lists these."""

MAX_FILE_BYTES = 2_000_000
MAX_FORMULA_LENGTH = 100_000
MAX_TOTAL_LENGTH = 300_000
"""Characters in all of a document's formulas together."""
MAX_NESTING = 50
MAX_NAME_LENGTH = 60
MAX_VARIABLES = 1000
"""At each level."""
MAX_PARAMETERS = 1000
MAX_CONSTRAINTS = 2000
"""At each level."""
MAX_TITLE_LENGTH = 200
MAX_DESCRIPTION_LENGTH = 10_000
