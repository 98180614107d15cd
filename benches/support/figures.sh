# shellcheck shell=bash
# Taking figures, and printing them beside their targets.

readonly RUNS=${BENCH_RUNS:-5}

print_row() {
    printf '%-52s %10s  %-28s %6s  %-10s %s\n' "$@" | sed 's/ *$//'
}

calc() {
    awk "BEGIN { printf \"%.10g\n\", ($1) }"
}

rounded() {
    awk -v n="$1" 'BEGIN { printf (n >= 1000 || n == int(n) ? "%.0f" : "%.2f"), n }' | sed -E ':a; s/([0-9])([0-9]{3})($|,)/\1,\2\3/; ta'
}

median() {
    printf '%s\n' "$@" | sort -g | sed -n "$((($# + 1) / 2))p"
}

# verdict VALUE TARGET, where a target is like ">= 1.5"
verdict() {
    if [[ $(calc "$1 $2") == 1 ]]; then echo yes; else echo NO | tee "$WORK/missed"; fi
}

# figure WHAT VALUE [TARGET]
figure() {
    print_row "$1" "$(rounded "$2")" "" "" "${3-}" "${3:+$(verdict "$2" "$3")}"
}

# beside WHAT VALUE PEER PEERS-VALUE TARGET-FOR-THE-RATIO
beside() {
    local ratio
    ratio=$(calc "$2 / $4")
    print_row "$1" "$(rounded "$2")" "$3 $(rounded "$4")" "$(printf %.2f "$ratio")" "$5 x" "$(verdict "$ratio" "$5")"
}

# turns FUNCTION... runs them in turns, so that all meet the same disturbances. Each prints figures
# on one line, which `middle` then reads.
turns() {
    local name
    rm -f "${@/%/.turns}"
    for _ in $(seq "$RUNS"); do
        for name in "$@"; do "$name" >>"$name.turns"; done
    done
}

# middle FUNCTION [N] prints the median of its Nth figure, and `total` their sum.
middle() {
    awk -v n="${2-1}" '{ print $n }' "$1.turns" | sort -g | sed -n "$(((RUNS + 1) / 2))p"
}

total() {
    awk -v n="$2" '{ sum += $n } END { print sum }' "$1.turns"
}

# race WHAT PEER TARGET OURS THEIRS
race() {
    turns "$5" "$4"
    beside "$1" "$(middle "$4")" "$2" "$(middle "$5")" "$3"
}

# timed COMMAND [ARG...] runs a program, after which `used` tells what it took.
timed() {
    command time -o used.txt -f '%e %U %S %M' "$@"
}

# used seconds|cpu_seconds|megabytes
used() {
    local seconds user system kilobytes
    read -r seconds user system kilobytes <used.txt
    case $1 in
    seconds) echo "$seconds" ;;
    cpu_seconds) calc "$user + $system" ;;
    megabytes) calc "$kilobytes * 1024 / 1e6" ;;
    esac
}

# await COMMAND [ARG...]
await() {
    local deadline=$((SECONDS + 20))
    until "$@"; do
        ((SECONDS < deadline)) || die "waited in vain for: $*"
        sleep 0.02
    done
}

# stop PID, of a child
stop() {
    kill "$1"
    wait "$1" || true
}
