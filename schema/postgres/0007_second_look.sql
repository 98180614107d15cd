-- The replies to a survey's second look: which sampled position answered which of its probes, from 0.
-- A survey that went back may have stored one twice.

CREATE TABLE look_replies (
    run      BIGINT NOT NULL REFERENCES runs (id),
    position BIGINT NOT NULL,
    look     BIGINT NOT NULL
);

CREATE INDEX look_replies_by_run ON look_replies (run);
