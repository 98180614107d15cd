# shellcheck shell=bash
# A whole graded survey of 16.8 million addresses, beside a scan that nobody answers and ZMap

# shellcheck disable=SC2034
IN_LAB=1
readonly TARGETS=$((1 << 24))

prepare() { unpack_zmap; }

# shape_network ANSWERING. An address answers if its last nine bits are those of ANSWERING.
# Replies are lost at the scanner: dropped here, they would be errors that the sender sees.
shape_network() {
    local loss="numgen random mod 100 < 1 drop"
    drop_arrivals "ip daddr & 0.0.1.255 != $1"
    nft add rule netdev sink arrivals ip daddr "$TEST_NETWORK" "$loss"
    "${SCANNER[@]}" nft -f - <<END
flush ruleset
table ip scanner { chain replies { type filter hook input priority 0; ip saddr $TEST_NETWORK $loss; }; }
END
}

survey() {
    rm -f survey.db*
    timed "${SCANNER[@]}" "$RESURVEY" "${SURVEY[@]}" "$TEST_NETWORK" --port "$HOSTS_PORT" --db survey.db \
        --server 127.53.0.53 "${FLAT_OUT[@]}" "$@" >survey.json 2>survey.log
}

# seconds_until TIME, an expression of SQL, from the start of the run
seconds_until() {
    sqlite3 survey.db "SELECT ($1 - started_at) / 1000.0 FROM runs"
}

# Every responder is a validator, but for those that fall silent.
count_wrong_grades() {
    "$RESURVEY" export --db survey.db | jq -s 'map(
        (.probe_address | split(".") | map(tonumber) | add % 5 == 0) as $is_silent
        | select(.pending or [.descriptor, .protection] != if $is_silent then [null, null] else ["Validator", "protected"] end)
    ) | length'
}

# The scan ends with the last reply to a probe. What follows is the final wait, with the second look.
graded() {
    shape_network 0.0.0.1
    survey
    local scan
    scan=$(seconds_until '(SELECT max(received_at) FROM responders)')
    echo "$(calc "$TARGETS / $scan") $(count_wrong_grades) $(calc "100 * $(counted .funnel.responders) / ($TARGETS / 512)")" \
        "$(used megabytes) $(calc "$(seconds_until finished_at) - $scan")"
}

quarter() { TEST_NETWORK=20.0.0.0/10 graded; }

# With no second look, its final wait is the 5 s of --wait.
unanswered() {
    shape_network 0.0.2.0
    survey --no-controls
    calc "$TARGETS / $(seconds_until 'finished_at - 5000')"
}

zmap_alone() {
    zmap_rate 0 1
}

measure() {
    TEST_NETWORK=20.0.0.0/8
    link_scanner
    # The scanner checks the zone as it would by default, so it needs a way to the lab's loopback.
    sysctl -qw net.ipv4.conf.hosts.route_localnet=1
    "${SCANNER[@]}" sh -c "sysctl -qw net.ipv4.conf.scanner.route_localnet=1; ip route add 127.53.0.0/16 via $GATEWAY"
    start_mock_hosts --model 127.53.1.1:53 --delay 100 --silent-every 5
    shape_network 0.0.2.0
    choose_batch 0 1
    turns graded unanswered zmap_alone quarter
    beside "rehearsal: addresses/s" "$(middle graded)" "nobody answers:" "$(middle unanswered)" ">= 0.9"
    beside "rehearsal: addresses/s" "$(middle graded)" "$ZMAP_NAME" "$(middle zmap_alone)" ">= 2"
    figure "rehearsal: final wait, seconds" "$(middle graded 5)" "< 20"
    beside "rehearsal: final wait, seconds" "$(middle graded 5)" "a quarter of the range:" "$(middle quarter 5)" "<= 1.1"
    figure "rehearsal: wrong or missing grades" "$(total graded 2)" "== 0"
    figure "rehearsal: responders found, %" "$(middle graded 3)" ">= 97.5"
    figure "rehearsal: peak MB" "$(middle graded 4)" "< 256"
}
