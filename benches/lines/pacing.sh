# shellcheck shell=bash
# How closely a scan keeps to --rate, and what a slow one costs

# scan RATE COUNT. The waits of a second look would count as a lower rate.
scan() {
    timed "${SCANNER[@]}" "$RESURVEY" "${SCAN[@]}" "$(addresses 100 64 "$2")" --db "$(mktemp -up .)" \
        --rate "$1" --wait 0 --no-controls &>survey.log
}

# pace RATE [TARGET-FOR-THE-CPU]
pace() {
    # The stopwatch is shown at most 1,000 probes a second, so that it keeps up.
    local rate=$1 every=$((($1 + 999) / 1000)) stopwatch achieved busiest
    drop_arrivals numgen inc mod $every != 0
    "$BENCH_PEER" arrivals >arrivals.txt &
    stopwatch=$!
    await is_listening 53
    scan "$rate" $((rate * 5))
    wait $stopwatch
    read -r achieved busiest <arrivals.txt
    local what
    what="pacing at $(rounded "$rate")/s"
    figure "$what: error, %" "$(calc "100 * sqrt(($achieved * $every / $rate - 1) ^ 2)")" "<= 2"
    figure "$what: most probes in 100 ms" $((busiest * every))
    figure "$what: CPU, % of a core" "$(calc "100 * ($(used cpu_seconds) - $start_up) / $(used seconds)")" "${2-}"
}

measure() {
    link_scanner
    drop_arrivals
    scan 1 1
    local start_up
    start_up=$(used cpu_seconds)
    pace 10 "< 2"
    pace 1000
    pace 100000
}
