"""The ledger's tables. Its promises are constraints, so that no fault in the code above them can break one."""

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"FLSH", "big")


def _whole(column: str) -> str:
    return f"{column} INTEGER CHECK (typeof({column}) IN ('integer', 'null') AND {column} >= 0)"


def _final(table: str, same_row: str) -> str:
    # INSERT OR REPLACE would delete a row without firing its DELETE trigger.
    refuse = f"BEGIN SELECT RAISE(ABORT, 'a row of {table} is written once and never changed'); END;"
    return f"""
        CREATE TRIGGER {table}_no_update BEFORE UPDATE ON {table} {refuse}
        CREATE TRIGGER {table}_no_delete BEFORE DELETE ON {table} {refuse}
        CREATE TRIGGER {table}_no_repeat BEFORE INSERT ON {table}
        WHEN EXISTS (SELECT 1 FROM {table} WHERE {same_row}) {refuse}"""


_TALLY = ",\n    ".join(
    _whole(f"{kind}trips")
    for kind in ("", "rerouted_", "followed_", "other_route_", "missing_", "unknown_", "unplanned_")
)

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};

CREATE TABLE operation (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    scenario TEXT NOT NULL,
    title TEXT NOT NULL,
    masked INTEGER NOT NULL
);

CREATE TABLE windows (
    "window" INTEGER PRIMARY KEY,
    starts TEXT NOT NULL,
    ends TEXT NOT NULL,
    status TEXT NOT NULL,
    {_whole("budget_cents")} NOT NULL,
    window_minutes REAL NOT NULL,
    planned_saving_minutes REAL NOT NULL,
    achieved_saving_minutes REAL,
    settled_saving_minutes REAL,
    notes TEXT NOT NULL,
    {_TALLY}
);

CREATE TABLE entries (
    "window" INTEGER NOT NULL REFERENCES windows,
    fleet TEXT NOT NULL,
    answer TEXT NOT NULL CHECK (answer IN ('accepted', 'declined', 'lost')),
    reason TEXT NOT NULL,
    {_whole("offered_cents")},
    {_whole("claimed_cents")},
    {_whole("paid_cents")} NOT NULL,
    {_TALLY},
    PRIMARY KEY ("window", fleet),
    CONSTRAINT only_an_accepted_offer_is_paid CHECK (answer = 'accepted' OR paid_cents = 0),
    CONSTRAINT paid_within_offer_and_claim CHECK (paid_cents <= min(ifnull(offered_cents, 0), ifnull(claimed_cents, 0)))
) WITHOUT ROWID;

CREATE TABLE carry (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    budget_price REAL NOT NULL,
    entries BLOB NOT NULL,
    vehicles BLOB NOT NULL
);

CREATE TRIGGER windows_in_order BEFORE INSERT ON windows
WHEN NEW."window" != 1 + (SELECT ifnull(max("window"), 0) FROM windows)
BEGIN SELECT RAISE(ABORT, 'windows are written once each, in order'); END;

CREATE TRIGGER entries_within_budget AFTER INSERT ON entries
WHEN (SELECT ifnull(sum(offered_cents), 0) FROM entries WHERE "window" = NEW."window" AND answer = 'accepted')
    > ifnull((SELECT budget_cents FROM windows WHERE "window" = NEW."window"), -1)
BEGIN SELECT RAISE(ABORT, 'the accepted offers are over the budget of their window'); END;
{_final("windows", '"window" = NEW."window"')}
{_final("entries", '"window" = NEW."window" AND fleet = NEW.fleet')}
"""
