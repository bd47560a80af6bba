"""What tables can say of a run. Each name is a column of published figures, and all but one are in `Row`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    title: str
    format: str


NORMALISED = "normalised_error"
MEASURES = {
    "F_error": Measure("Error in F", ".2e"),
    "f_error": Measure("Error in f", ".2e"),
    NORMALISED: Measure("Normalised error", ".2e"),
    "F": Measure("F", ".6g"),
    "f": Measure("f", ".6g"),
    "upper_evaluations": Measure("Upper evaluations", ",.0f"),
    "lower_evaluations": Measure("Lower evaluations", ",.0f"),
    "evaluations": Measure("All evaluations", ",.0f"),
    "seconds": Measure("Seconds", ",.2f"),
}
ERRORS = ("F_error", "f_error")
