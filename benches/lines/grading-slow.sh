# shellcheck shell=bash
# Grading where a fifth of the hosts are silent and the rest take 100 ms, beside the last release

# shellcheck disable=SC2034
IN_LAB=1
HOSTS=60000

prepare() { build_release; }

count_queries() {
    nft -f - <<END
table ip count {
    counter queries {}
    chain arrivals {
        type filter hook input priority 0
        udp dport $HOSTS_PORT counter name queries
        tcp dport $HOSTS_PORT tcp flags syn counter name queries
    }
}
END
}

# survey_with PROGRAM
survey_with() {
    nft reset counters >/dev/null
    timed "$1" "${SURVEY[@]}" "$(addresses 127 64 $HOSTS)" --port "$HOSTS_PORT" --db "$(mktemp -up .)" \
        "${FLAT_OUT[@]:2}" --rate 200k --tries 3 --wait 0.2 >survey.json 2>survey.log
    echo "$(calc "$(nft list counters | awk '$1 == "packets" { print $2 }') / $(used seconds)")" \
        $((HOSTS * 4 / 5 - $(counted .protection.protected))) "$(used megabytes)" "$(calc "$(counted .funnel.graded) / $(used seconds)")"
}

ours() { survey_with "$RESURVEY"; }
theirs() { survey_with "$RELEASED"; }

measure() {
    start_mock_hosts --model 127.53.1.1:53 --delay 100 --silent-every 5
    ulimit -n 1024
    count_queries
    race "grading slow hosts: queries/s" "$RELEASE:" ">= 1.5" ours theirs
    figure "grading slow hosts: grades/s" "$(middle ours 4)"
    figure "grading slow hosts: wrong or missing grades" "$(total ours 2)" "== 0"
    figure "grading slow hosts: peak MB" "$(middle ours 3)" "< 256"
}
