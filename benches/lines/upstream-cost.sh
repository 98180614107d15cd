# shellcheck shell=bash
# What a survey's grade costs the Unbound behind a host, beside what the probe costs it

# shellcheck disable=SC2034
IN_LAB=1
HOSTS=10000

prepare() { build_release; }

unbound_seconds() {
    awk -v tick="$(getconf CLK_TCK)" '{ print ($14 + $15) / tick }' "/proc/$unbound/stat"
}

# cost PROGRAM [FLAG...] prints microseconds for each host. Each survey has new addresses, so that no probe is cached.
cost() {
    local before
    echo >>surveys
    before=$(unbound_seconds)
    "$1" "${SURVEY[@]}" "$(addresses 127 $((64 + $(wc -l <surveys))) $HOSTS)" --port "$HOSTS_PORT" --db "$(mktemp -up .)" \
        "${FLAT_OUT[@]:2}" --rate 20k --wait 0.5 "${@:2}" >survey.json 2>survey.log
    calc "($(unbound_seconds) - $before) * 1e6 / $(counted .funnel.responders)"
}

probe() { cost "$RESURVEY" --no-grade; }
ours() { cost "$RESURVEY"; }
theirs() { cost "$RELEASED"; }

measure() {
    start_unbound
    local unbound=$!
    turns probe ours theirs
    beside "a grade costs Unbound: microseconds" "$(calc "$(middle ours) - $(middle probe)")" "a probe:" "$(middle probe)" "<= 6"
    beside "a grade costs Unbound: microseconds" "$(calc "$(middle ours) - $(middle probe)")" \
        "$RELEASE:" "$(calc "$(middle theirs) - $(middle probe)")" "<= 1"
}
