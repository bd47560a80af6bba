"""Single-level building blocks. They know nothing of bilevel problems, budgets or pages."""
