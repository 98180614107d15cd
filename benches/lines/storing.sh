# shellcheck shell=bash
# Rows a second into SQLite and into Postgres

prepare() {
    build_unit_tests
}

store_in() {
    BENCH_DB=$1 "$UNIT_TESTS" --ignored --nocapture a_million_responders_are_stored_and_graded &>store.log
    sed -n 's/^rows a second: //p' store.log
}

sqlite() {
    store_in "$(mktemp -up .)"
}

postgres() {
    psql -q "$POSTGRES" -c 'SET client_min_messages = error; DROP SCHEMA public CASCADE; CREATE SCHEMA public' -c CHECKPOINT
    store_in "$POSTGRES"
}

measure() {
    start_postgres
    turns sqlite postgres
    figure "storing in SQLite: new rows/s" "$(middle sqlite)" ">= 100000"
    figure "storing in SQLite: grades added to rows/s" "$(middle sqlite 2)"
    figure "storing in Postgres: new rows/s" "$(middle postgres)" ">= 100000"
    figure "storing in Postgres: grades added to rows/s" "$(middle postgres 2)"
}
