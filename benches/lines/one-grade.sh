# shellcheck shell=bash
# One grade of a healthy resolver that is 100 ms away, beside the last release

# shellcheck disable=SC2034
IN_LAB=1

prepare() { build_release; }

grade_with() {
    timed "$1" grade "127.64.0.1:$HOSTS_PORT" --zone "$ZONE" --format json >grade.json
    echo "$(used seconds) $(jq '.ddd != "PPPPPPAAAAAAP" or .protection != "protected" | if . then 1 else 0 end' grade.json)"
}

ours() { grade_with "$RESURVEY"; }
theirs() { grade_with "$RELEASED"; }

measure() {
    start_mock_hosts --model 127.53.1.1:53 --delay 100
    ours >/dev/null
    theirs >/dev/null
    race "one grade: seconds" "$RELEASE:" "<= 1" ours theirs
    figure "one grade: wrong grades" "$(total ours 2)" "== 0"
    nft -f - <<END
table ip limited { chain queries { type filter hook input priority 0; udp dport $HOSTS_PORT limit rate over 5/second burst 2 packets drop; }; }
END
    turns ours
    figure "one grade, at 5 queries a second: seconds" "$(middle ours)"
    figure "one grade, at 5 queries a second: wrong grades" "$(total ours 2)" "== 0"
}
