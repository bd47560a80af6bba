"""Problems written as formulas, in TOML or JSON. A formula is data: it is parsed and never run as code."""

from bilevel_core.formulas.faults import DocumentError
from bilevel_core.problems.files.document import Document, problem_from_document
from bilevel_core.problems.files.reading import (
    document_from_files,
    document_text,
    load_problem,
    parse_document,
    read_document,
)

__all__ = [
    "Document",
    "DocumentError",
    "document_from_files",
    "document_text",
    "load_problem",
    "parse_document",
    "problem_from_document",
    "read_document",
]
