"""The tables of the store, as a script for each version."""

# Append a script for each change of the schema, and never edit an old script. A data folder's
# version is the number of scripts that have been applied to it.
MIGRATIONS = (
    """
    CREATE TABLE tasks (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        id TEXT NOT NULL UNIQUE,
        kind TEXT NOT NULL,
        state TEXT NOT NULL,
        ended REAL,
        idempotency_key TEXT,
        digest TEXT,
        summary BLOB NOT NULL,
        checkpoint TEXT,
        UNIQUE (kind, idempotency_key)
    );
    CREATE INDEX tasks_by_state ON tasks (kind, state, number);
    CREATE INDEX tasks_by_end ON tasks (ended);
    CREATE TABLE problems (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        variables INTEGER NOT NULL,
        options TEXT NOT NULL,
        layout TEXT NOT NULL,
        submission BLOB NOT NULL
    );
    CREATE TABLE incumbents (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        x BLOB NOT NULL,
        constraint_values BLOB NOT NULL
    );
    CREATE TABLE improvements (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (task, number)
    ) WITHOUT ROWID;
    CREATE TABLE rounds (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        PRIMARY KEY (task, number)
    ) WITHOUT ROWID;
    """,
    "CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);",
    # A job that was accepted before there were bounds still runs to its limit.
    """
    CREATE TABLE solutions (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        cost REAL NOT NULL,
        violation REAL NOT NULL,
        x BLOB NOT NULL,
        PRIMARY KEY (task, number)
    );
    UPDATE problems SET options = '{"gap": 0, ' || substr(options, 2)
    WHERE task IN (SELECT number FROM tasks WHERE kind = 'job' AND ended IS NULL);
    """,
    """
    CREATE TABLE calls (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        leased_until REAL,
        PRIMARY KEY (task, number)
    );
    """,
    """
    CREATE TABLE fronts (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        costs BLOB NOT NULL,
        violation REAL NOT NULL,
        x BLOB NOT NULL,
        constraint_values BLOB NOT NULL,
        PRIMARY KEY (task, number)
    );
    CREATE TABLE scenarios (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        page INTEGER NOT NULL,
        lines BLOB NOT NULL,
        PRIMARY KEY (task, page)
    );
    CREATE TABLE results (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        record BLOB NOT NULL,
        x BLOB,
        PRIMARY KEY (task, number)
    );
    """,
    # The owner 0 is the administrator, and a user without a token has been removed. A summary that
    # is damaged gives an empty name.
    """
    CREATE TABLE users (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        name TEXT NOT NULL,
        admin INTEGER NOT NULL,
        created TEXT NOT NULL,
        token_hash BLOB
    );
    CREATE TABLE listings (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        kind TEXT NOT NULL,
        owner INTEGER NOT NULL,
        name TEXT NOT NULL,
        created TEXT NOT NULL,
        state TEXT NOT NULL,
        status TEXT
    );
    INSERT INTO listings
    SELECT number, kind, 0, coalesce(json_extract(s, '$.name'), ''),
        coalesce(json_extract(s, '$.created'), ''), state,
        CASE
            WHEN kind != 'job' THEN NULL
            WHEN json_extract(s, '$.status') IS NOT NULL THEN json_extract(s, '$.status')
            WHEN json_extract(s, '$.stop_reason') IN ('infeasible', 'unbounded')
                THEN json_extract(s, '$.stop_reason')
            WHEN json_extract(s, '$.incumbent.feasible') IS NOT 1 THEN 'unknown'
            WHEN json_extract(s, '$.stop_reason') = 'target'
                AND json_extract(s, '$.options.target') IS NULL THEN 'optimal'
            ELSE 'feasible'
        END
    FROM (
        SELECT number, kind, state,
            CASE WHEN json_valid(CAST(summary AS TEXT)) THEN CAST(summary AS TEXT) END AS s
        FROM tasks
    );
    DROP INDEX tasks_by_state;
    CREATE INDEX listings_by_created ON listings (created);
    CREATE INDEX listings_by_kind ON listings (kind);
    CREATE INDEX listings_by_name ON listings (kind, name);
    CREATE INDEX listings_by_state ON listings (kind, state);
    CREATE INDEX listings_by_status ON listings (kind, status);
    CREATE INDEX listings_by_owner_kind ON listings (owner, kind);
    CREATE INDEX listings_by_owner_name ON listings (owner, kind, name);
    CREATE INDEX listings_by_owner_state ON listings (owner, kind, state);
    CREATE INDEX listings_by_owner_status ON listings (owner, kind, status);
    CREATE TABLE tags (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        key TEXT NOT NULL,
        value TEXT NOT NULL,
        owner INTEGER NOT NULL,
        PRIMARY KEY (task, key)
    ) WITHOUT ROWID;
    CREATE INDEX tags_by_tag ON tags (key, value, task);
    CREATE INDEX tags_by_owner_tag ON tags (owner, key, value, task);
    CREATE TABLE log_lines (
        task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
        number INTEGER NOT NULL,
        elapsed REAL,
        line TEXT NOT NULL,
        PRIMARY KEY (task, number)
    ) WITHOUT ROWID;
    CREATE TABLE sources (
        task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
        content BLOB NOT NULL
    );
    CREATE TABLE notices (
        task INTEGER PRIMARY KEY,
        kind TEXT NOT NULL,
        url TEXT NOT NULL,
        summary BLOB NOT NULL,
        attempts INTEGER NOT NULL,
        due REAL NOT NULL
    );
    CREATE INDEX notices_by_due ON notices (due);
    """,
)
