"""What tables can say of a run. Each name is an attribute of `Row` and a column of published figures."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    title: str
    format: str


MEASURES = {
    "F_error": Measure("Error in F", ".2e"),
    "f_error": Measure("Error in f", ".2e"),
    "F": Measure("F", ".6g"),
    "f": Measure("f", ".6g"),
    "upper_evaluations": Measure("Upper evaluations", ",.0f"),
    "lower_evaluations": Measure("Lower evaluations", ",.0f"),
    "evaluations": Measure("All evaluations", ",.0f"),
    "seconds": Measure("Seconds", ",.2f"),
}
ERRORS = ("F_error", "f_error")
