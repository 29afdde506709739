"""The ledger's tables. Its promises are constraints, so that no fault in the code above them can break one."""

SCHEMA_VERSION = 2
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

VERSION_1 = f"""
PRAGMA application_id = {APPLICATION_ID};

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

_SAME_OFFER = '"window" = NEW."window" AND fleet = NEW.fleet'


def _within_cap(window: str, refusal: str) -> str:
    """The cap is the one with which the month's latest window was planned."""
    month = f'(SELECT substr(date, 1, 7) FROM plans WHERE "window" = {window})'
    in_month = f"date BETWEEN {month} || '-01' AND {month} || '-31'"
    cap = f'(SELECT cap_cents FROM plans WHERE {in_month} ORDER BY date DESC, "window" DESC LIMIT 1)'
    over = f"{cap} IS NOT NULL AND {cap} < (SELECT sum(held_cents) FROM debts WHERE {in_month})"
    return f"BEGIN SELECT RAISE(ABORT, '{refusal}') WHERE {over}; END;"


# Version 1 has the finished windows. This adds what happens before and after, and fills it in for those.
TO_VERSION_2 = f"""
PRAGMA user_version = 2;

ALTER TABLE windows ADD COLUMN date TEXT;
DROP TRIGGER windows_in_order;

CREATE TABLE plans (
    "window" INTEGER PRIMARY KEY,
    date TEXT,
    starts TEXT NOT NULL,
    ends TEXT NOT NULL,
    start_time TEXT,
    end_time TEXT,
    offer_id TEXT NOT NULL,
    {_whole("budget_cents")} NOT NULL,
    {_whole("stated_budget_cents")} NOT NULL,
    {_whole("cap_cents")},
    table_trips REAL,
    {_whole("trips")},
    recorded_at TEXT,
    closes_at TEXT,
    late_seconds REAL
);
CREATE INDEX plans_by_date ON plans (date);
CREATE INDEX plans_by_start ON plans (starts);

CREATE TABLE offers (
    "window" INTEGER NOT NULL REFERENCES plans,
    fleet TEXT NOT NULL,
    {_whole("offered_cents")} NOT NULL,
    {_whole("trips")},
    PRIMARY KEY ("window", fleet)
) WITHOUT ROWID;

CREATE TABLE claims (
    "window" INTEGER NOT NULL,
    fleet TEXT NOT NULL,
    {_whole("claimed_cents")},
    reason TEXT NOT NULL,
    recorded_at TEXT,
    PRIMARY KEY ("window", fleet),
    FOREIGN KEY ("window", fleet) REFERENCES offers
) WITHOUT ROWID;

CREATE TABLE corrections (
    number INTEGER PRIMARY KEY,
    "window" INTEGER NOT NULL,
    fleet TEXT NOT NULL,
    cents INTEGER NOT NULL CHECK (typeof(cents) = 'integer'),
    reason TEXT NOT NULL CHECK (trim(reason) != ''),
    date TEXT NOT NULL,
    recorded_at TEXT NOT NULL,
    FOREIGN KEY ("window", fleet) REFERENCES claims
);
CREATE INDEX corrections_by_offer ON corrections ("window", fleet);

CREATE TABLE pending (
    "window" INTEGER PRIMARY KEY REFERENCES plans,
    draft TEXT NOT NULL
);

CREATE VIEW debts AS
SELECT *, paid_cents + corrected_cents AS owed_cents,
    CASE WHEN state = 'claimed' THEN paid_cents + corrected_cents ELSE offered_cents END AS held_cents
FROM (
    SELECT "window", date, starts, ends, fleet,
        CASE WHEN claims.reason IS NULL THEN 'open' WHEN claimed_cents IS NULL THEN 'lapsed' ELSE 'claimed' END
            AS state,
        offered_cents, claimed_cents, min(offered_cents, ifnull(claimed_cents, 0)) AS paid_cents,
        (SELECT ifnull(sum(cents), 0) FROM corrections AS c WHERE (c."window", c.fleet) = (o."window", o.fleet))
            AS corrected_cents,
        ifnull(claims.reason, '') AS reason, plans.recorded_at AS offered_at, closes_at, claims.recorded_at AS closed_at
    FROM plans JOIN offers AS o USING ("window") LEFT JOIN claims USING ("window", fleet)
);

INSERT INTO plans ("window", date, starts, ends, offer_id, budget_cents, stated_budget_cents, trips)
SELECT "window", date_of("window"), starts, ends, '', budget_cents, budget_cents, trips FROM windows;
INSERT INTO offers SELECT "window", fleet, ifnull(offered_cents, 0), trips FROM entries WHERE answer = 'accepted';
INSERT INTO claims SELECT "window", fleet, claimed_cents, reason, NULL FROM entries WHERE answer = 'accepted';
DROP TRIGGER windows_no_update;
DROP TRIGGER windows_no_delete;
DROP TRIGGER windows_no_repeat;
UPDATE windows SET date = date_of("window");
{_final("windows", '"window" = NEW."window"')}

CREATE TRIGGER plans_in_order BEFORE INSERT ON plans
WHEN NEW."window" != 1 + (SELECT ifnull(max("window"), 0) FROM plans)
BEGIN SELECT RAISE(ABORT, 'windows are planned once each, in order'); END;

CREATE TRIGGER offers_within_budget AFTER INSERT ON offers
WHEN (SELECT sum(offered_cents) FROM offers WHERE "window" = NEW."window")
    > ifnull((SELECT budget_cents FROM plans WHERE "window" = NEW."window"), -1)
BEGIN SELECT RAISE(ABORT, 'the accepted offers are over the budget of their window'); END;

CREATE TRIGGER offers_within_cap AFTER INSERT ON pending
WHEN (SELECT sum(offered_cents) FROM offers WHERE "window" = NEW."window") > 0
{_within_cap('NEW."window"', "the accepted offers are over the cap of their month")}

CREATE TRIGGER corrections_within_offer AFTER INSERT ON corrections
WHEN NOT EXISTS (SELECT 1 FROM debts WHERE {_SAME_OFFER} AND state != 'open' AND owed_cents BETWEEN 0 AND offered_cents)
BEGIN SELECT RAISE(ABORT, 'a corrected payment must lie between 0 and its offer, whose claim is closed'); END;

CREATE TRIGGER corrections_within_cap AFTER INSERT ON corrections
WHEN NEW.cents > 0 AND (SELECT state FROM debts WHERE {_SAME_OFFER}) = 'claimed'
{_within_cap('NEW."window"', "the correction would take its month over the cap")}

CREATE TRIGGER entries_as_claimed AFTER INSERT ON entries
WHEN NEW.paid_cents != ifnull((SELECT paid_cents FROM debts WHERE {_SAME_OFFER}), 0)
BEGIN SELECT RAISE(ABORT, 'an entry must pay what was offered and claimed'); END;
{_final("plans", '"window" = NEW."window"')}
{_final("offers", _SAME_OFFER)}
{_final("claims", _SAME_OFFER)}
{_final("corrections", "number = NEW.number")}
"""
