# shellcheck shell=bash
# shellcheck disable=SC2034 # The lines use these.
# Surveys, and the hosts and databases that they need.

readonly ZONE=survey.example.net
readonly PROBE_BYTES=56
# The lab's daemons have port 53, so a host that listens on all addresses needs another.
readonly HOSTS_PORT=5300
readonly SURVEY=(survey --zone "$ZONE" --allow-reserved --yes --format json)
readonly SCAN=("${SURVEY[@]}" --no-grade --skip-checks)
readonly FLAT_OUT=(--rate 1000M --upstream-rate 1000M --network-rate 1000M)

# addresses FIRST-OCTET SECOND-OCTET COUNT prints a range.
addresses() {
    local last=$((($2 << 16) + $3 - 1))
    echo "$1.$2.0.0-$1.$((last >> 16)).$((last >> 8 & 255)).$((last & 255))"
}

# As dnsperf reads them.
write_probe_names() {
    printf "100-064-%s.res.$ZONE TXT\n" {000..255}-{000..255}
}

# start_mock_hosts [FLAG...]
start_mock_hosts() {
    "$BENCH_PEER" mock-hosts --port $HOSTS_PORT "$@" &>mock-hosts.log &
    await is_listening $HOSTS_PORT
}

# The lab's validating Unbound once more, answering at every local address.
start_unbound() {
    sed '/^ *interface:/d; /pidfile:/d' "$LAB_DIR/unbound.conf" - >unbound.conf <<END
    pidfile: ""
    port: $HOSTS_PORT
    interface-automatic: yes
    access-control: 0.0.0.0/0 allow
    so-rcvbuf: 4m
    msg-cache-size: 32m
    rrset-cache-size: 64m
    incoming-num-tcp: 1000
END
    unbound -d -c unbound.conf &>unbound.log &
    await is_listening $HOSTS_PORT
}

# Sets POSTGRES, the URL of a server with its default settings.
start_postgres() {
    local programs
    programs=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1)
    # Postgres will not run as root, so it gets a user namespace in which it is not.
    local as_user=(unshare --map-user=1000 --map-group=1000)
    "${as_user[@]}" "$programs/initdb" -D postgres -U bench -A trust -E UTF8 --no-locale --no-sync &>initdb.log
    "${as_user[@]}" "$programs/pg_ctl" -D postgres -l postgres.log -w -o "-k $PWD -c listen_addresses=" start >/dev/null
    POSTGRES="postgres://bench@localhost/postgres?host=$PWD"
}

# A /8 across the link, in which every address answers the probe.
link_mock_hosts() {
    TEST_NETWORK=10.0.0.0/8
    link_scanner
    start_mock_hosts --delay 0
}

# scan_mock_hosts COUNT DATABASE, timed. A higher rate would only overrun the mock hosts.
scan_mock_hosts() {
    timed "${SCANNER[@]}" "$RESURVEY" "${SCAN[@]}" "$(addresses 10 0 "$1")" --port $HOSTS_PORT --db "$2" \
        --rate 120k --tries 20 --wait 0.2 >survey.json 2>survey.log
}

# Grading millions would take an hour. This gives `report` and `export` as much to read: a grade and
# a query at the server for each responder.
add_grades_and_queries() {
    sqlite3 "$1" >/dev/null <<END
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
UPDATE responders SET version = 'dnsmasq-2.90', ddd = 'PPPPPPAAAAAAP', descriptor = 'Validator', protection = 'protected', causes = '',
    cases_tried = '1f', cases_failed = '';
INSERT INTO servers (id, zone, addresses, started_at) VALUES (1, '$ZONE', '[]', 0);
INSERT INTO probe_queries SELECT 1, received_at, probe_address, query_address FROM responders;
PRAGMA journal_mode = WAL;
VACUUM;
END
}

# A responder's columns, with its reply as text.
readonly RESPONDER_COLUMNS="run, position, probe_address, response_address, response_port, query_address, class,
    received_at, duplicates, pending, version, ddd, descriptor, inherited, '\\x' || hex(reply), checks, protection,
    protection_reason, causes, cases_tried, cases_failed"

# counted PATH prints a count from the last survey's summary.
counted() {
    jq "$1.count // 0" survey.json
}
