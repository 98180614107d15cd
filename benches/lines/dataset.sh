# shellcheck shell=bash
# `export --dataset` of 10 million graded responders, beside `export` of the same as CSV

dataset() {
    rm -rf dataset
    timed "$RESURVEY" export --db all.db --dataset dataset "$@" 2>export.log
    echo "$(used seconds) $(used megabytes)"
}

with_pseudonyms() { dataset --pseudonym-key key; }

csv() {
    timed "$RESURVEY" export --db all.db --format csv >all.csv
    rm all.csv
    used seconds
}

measure() {
    link_mock_hosts
    scan_mock_hosts 10000000 all.db
    add_grades_and_queries all.db
    turns csv dataset
    with_pseudonyms >pseudonyms.txt
    local seconds megabytes
    read -r seconds megabytes <pseudonyms.txt
    beside "dataset: seconds" "$(middle dataset)" CSV "$(middle csv)" "<= 1"
    figure "dataset: peak MB" "$(middle dataset 2)" "< 256"
    figure "dataset with pseudonyms: seconds" "$seconds"
    figure "dataset with pseudonyms: peak MB" "$megabytes" "< 256"
}
