-- What made each run: one record of JSON for each process that worked on it.

CREATE TABLE provenance (
    run        BIGINT NOT NULL REFERENCES runs (id),
    process    BIGINT NOT NULL,
    started_at BIGINT NOT NULL,
    record     TEXT NOT NULL,
    PRIMARY KEY (run, process)
);

-- The exchanges behind a row of `grades` or `responders`, packed with zstd. The dictionary is the unpacked data of a
-- base, which in turn may be packed against its parent. docs/database.md has the format.

CREATE TABLE evidence (
    run      BIGINT NOT NULL,
    position BIGINT NOT NULL,
    base     BIGINT NOT NULL,
    data     BYTEA NOT NULL,
    PRIMARY KEY (run, position)
);

CREATE TABLE evidence_bases (
    run    BIGINT NOT NULL REFERENCES runs (id),
    id     BIGINT NOT NULL,
    parent BIGINT,
    format BIGINT NOT NULL,
    data   BYTEA NOT NULL,
    PRIMARY KEY (run, id)
);
