# shellcheck shell=bash
# From a fresh clone to the demo's result, by the README's first command, beside the last release

prepare() {
    check_out "$RELEASE" "$WORK/build-old"
    check_out "$(git -C "$REPO" rev-parse HEAD)" "$WORK/build-new"
}

# first_command CLONE. The crates have been downloaded.
first_command() (
    cd "$1" || exit
    unset CARGO_TARGET_DIR
    CARGO_NET_OFFLINE=true timed bash -c "$(grep -m 1 '^cargo ' README.md)" &>"$OLDPWD/build.log"
    used seconds
    rm -rf target
)

measure() {
    local old new
    old=$(first_command "$WORK/build-old")
    new=$(first_command "$WORK/build-new")
    beside "first build and demo: seconds" "$new" "$RELEASE:" "$old" "<= 0.5"
}
