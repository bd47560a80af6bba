"""The users of `bilevel solve mec`: their table on the way in, and their names beside the answer."""

import argparse
import re
import sys
from collections.abc import Mapping
from typing import Any

from bilevel_core.cli.encodings import encodings_offered, warn_of_code_page
from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.advice import what_capacity_is_worth, what_changing_gains, what_to_charge
from bilevel_core.edge_pricing.gains import Today
from bilevel_core.edge_pricing.quotes import quoted_prices
from bilevel_core.edge_pricing.scenario import KEYWORDS
from bilevel_core.edge_pricing.user_table import read_table, table_bytes
from bilevel_core.edge_pricing.user_table.globe import ServerPlaceError
from bilevel_core.edge_pricing.users import with_users
from bilevel_core.errors import InputError
from bilevel_core.result import Result

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # in a name, they would steer the terminal


def with_table(settings: Mapping[str, Any], arguments: argparse.Namespace) -> dict[str, Any]:
    """The parameters with the users of `--users`. What must be said of the table goes to standard error."""
    data = table_bytes(arguments.users)
    try:
        with encodings_offered():
            table = read_table(data, arguments.encoding, arguments.server)
    except ServerPlaceError as error:
        raise InputError(f"{error} Give them as --server LATITUDE LONGITUDE.") from None
    notes, parameters = list(table.notes), with_users(settings, table.users)
    warn_of_code_page(arguments.users, arguments.encoding, 'as "CSV UTF-8"')
    if arguments.server and not table.on_earth:
        notes.append("It places its users in metres, so --server is not used.")
    for name in sorted(settings.keys() & table.users.keys()):
        if parameters[name] is settings[name]:
            notes.append(f"Its {name} are not used, since --parameter replaces them.")
        elif None not in table.users[name]:
            notes.append(f"Every user has a {name} of its own, so that of --parameter is not used.")
    for note in notes:
        print(f"{arguments.users.name}: {note}", file=sys.stderr)
    return parameters


def users_report(parameters: Mapping[str, Any], result: Result) -> str:
    """The solver's answer by user, beside the exact one."""
    scenario = build_scenario(**{name: value for name, value in parameters.items() if name in KEYWORDS})
    users, best = scenario.users, equilibrium(scenario)
    shares, purchases = result.y.reshape(2, -1)
    columns = {
        "Price found": [f"{price:.8g}" for price in result.x[scenario.groups]],
        "Offloads": [f"{share:.1%}" for share in shares],
        "Buys": [f"{purchase:.3f}" for purchase in purchases],
        "Price to quote": [f"{price:.15g}" for price in quoted_prices(scenario, best.outcome.prices)],
    }
    widths = [max(map(len, [heading, *cells])) for heading, cells in columns.items()]
    # Last, since the width of a name on screen is not its length.
    names = [
        f"{name} ({users.segments[at]})" if users.segments else name for at, name in enumerate(users.names)
    ]
    rows = [[*columns, "User"], *zip(*columns.values(), names, strict=True)]
    lines = ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows]

    words = ["By the users' exact response:", what_to_charge(scenario, best).replace("**", "")]
    if best.capacity_binds:
        words.append(what_capacity_is_worth(best))
    if (today := Today(scenario, best)).priced.any():
        words.append(what_changing_gains(today, str).replace("**", "", 2))
    return _CONTROLS.sub("?", "\n".join([*lines, "", *words]).replace("  \n", "\n"))
