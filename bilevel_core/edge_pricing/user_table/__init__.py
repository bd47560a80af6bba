"""Tables of users, as people really save them.

In a file's cells, `headings` finds the header and `body` the rows below it. `naming` and
`quantities` read those rows, and `reading` puts it all together.
"""

from bilevel_core.edge_pricing.user_table.reading import (
    EXPECTED,
    table_columns,
    users_from_bytes,
    users_from_file,
    users_from_sheets,
)

__all__ = ["EXPECTED", "table_columns", "users_from_bytes", "users_from_file", "users_from_sheets"]
