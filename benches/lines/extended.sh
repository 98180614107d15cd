# shellcheck shell=bash
# `grade --extended` of each validator in Debian sid

# shellcheck disable=SC2034
IN_LAB=1

prepare() {
    PATH=$("$REPO/scripts/unpack-suite" sid):$PATH
    export LAB_ROSTER=validators
}

ours() {
    "$REPO/scripts/lab" --restart "$resolver"
    timed "$RESURVEY" grade "$address" --zone "$ZONE" --extended >grade.log
    used seconds
}

measure() {
    local resolver address
    for resolver in unbound bind knot powerdns dnsmasq-validating resolved-validating; do
        address=$(awk -v name=$resolver '$1 == name { print $2; exit }' "$REPO"/tests/lab/{validators,resolvers}.tsv)
        turns ours
        figure "extended grade of $resolver: seconds" "$(middle ours)" "<= 20"
    done
}
