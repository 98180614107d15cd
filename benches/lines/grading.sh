# shellcheck shell=bash
# A survey of hosts that are all one Unbound, beside what that Unbound can answer

# shellcheck disable=SC2034
IN_LAB=1
HOSTS=20000

# Both sides meet a full cache: recursion is the resolver's work, and not the grader's.
fill_cache() {
    dnsperf -s 127.64.0.1 -p "$HOSTS_PORT" -d probes.txt -n 1 -q 100 >dnsperf.log
    dnsperf -s 127.64.0.1 -p "$HOSTS_PORT" -d tests.txt -D -n 2 -q 1 >dnsperf.log
}

# The whole survey is timed, from its start. A grade counts as 31 packets, so the rate holds no
# grader back below 6,000 a second.
ours() {
    fill_cache
    rm -f survey.db
    timed "$RESURVEY" "${SURVEY[@]}" "$(addresses 127 64 $HOSTS)" --port "$HOSTS_PORT" --db survey.db \
        "${FLAT_OUT[@]:2}" --rate 200k --tries 3 --wait 0.2 "$@" >survey.json 2>survey.log
    echo "$(calc "$(counted .funnel.graded) / $(used seconds)") $((HOSTS - $(counted .protection.protected))) $(stat -c %s survey.db)"
}

with_evidence() { ours --evidence; }

# The evidence has every query of a grade but the probe.
note_queries() {
    with_evidence >/dev/null
    "$RESURVEY" evidence 127.64.0.9 --db survey.db --format json >evidence.json
    QUERIES_PER_GRADE=$(jq -s 'map(.tries) | add + 1' evidence.json)
    "$RESURVEY" evidence 127.64.0.9 --db survey.db |
        awk '/^;; Sent/ { is_query = 1 } is_query && /^;[^; ]/ { is_query = 0; if ($2 == "IN") print substr($1, 2), $3 }' >tests.txt
    head -n 1 probes.txt >>tests.txt
}

theirs() {
    dnsperf -s 127.64.0.1 -p "$HOSTS_PORT" -d tests.txt -D -l 2 -q 100 -t 1 >dnsperf.log
    calc "$(awk '/Queries per second/ { print $4 }' dnsperf.log) / $QUERIES_PER_GRADE"
}

measure() {
    printf "127-064-%s.res.$ZONE TXT\n" {000..079}-{000..255} >probes.txt
    head -n 1 probes.txt >tests.txt
    start_unbound
    note_queries
    turns theirs ours with_evidence
    figure "grading: queries for each grade" "$QUERIES_PER_GRADE"
    beside "grading: grades/s" "$(middle ours)" "Unbound's ceiling" "$(middle theirs)" ">= 0.65"
    beside "grading with --evidence: grades/s" "$(middle with_evidence)" without "$(middle ours)" ">= 0.8"
    figure "grading with --evidence: more bytes for each grade" "$(calc "($(middle with_evidence 3) - $(middle ours 3)) / $HOSTS")" "<= 2000"
    figure "grading: wrong or missing grades" "$(($(total ours 2) + $(total with_evidence 2)))" "== 0"
}
