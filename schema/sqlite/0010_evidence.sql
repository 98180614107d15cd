-- What made each run: one record of JSON for each process that worked on it.

CREATE TABLE provenance (
    run        INTEGER NOT NULL REFERENCES runs (id),
    process    INTEGER NOT NULL,
    started_at INTEGER NOT NULL,
    record     TEXT NOT NULL,
    PRIMARY KEY (run, process)
);

-- The exchanges behind a row of `grades` or `responders`, packed with zstd. The dictionary is the unpacked data of a
-- base, which in turn may be packed against its parent. docs/database.md has the format.

CREATE TABLE evidence (
    run      INTEGER NOT NULL,
    position INTEGER NOT NULL,
    base     INTEGER NOT NULL,
    data     BLOB NOT NULL,
    PRIMARY KEY (run, position)
);

CREATE TABLE evidence_bases (
    run    INTEGER NOT NULL REFERENCES runs (id),
    id     INTEGER NOT NULL,
    parent INTEGER,
    format INTEGER NOT NULL,
    data   BLOB NOT NULL,
    PRIMARY KEY (run, id)
);
