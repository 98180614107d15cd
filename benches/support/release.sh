# shellcheck shell=bash
# The last release, which some lines take for their peer.

readonly RELEASE=e29c521

# check_out COMMIT DIRECTORY makes a fresh clone, and downloads what it depends on.
check_out() {
    git clone --quiet --no-checkout "$REPO" "$2"
    git -C "$2" -c advice.detachedHead=false checkout --quiet "$1"
    cargo fetch --quiet --locked --manifest-path "$2/Cargo.toml"
}

# For `prepare`. It sets RELEASED, and keeps the program for next time.
build_release() {
    export RELEASED=${RELEASED:-${XDG_CACHE_HOME:-$HOME/.cache}/resurvey/resurvey-$RELEASE}
    [[ ! -e $RELEASED ]] || return 0
    check_out $RELEASE "$WORK/release"
    (cd "$WORK/release" && cargo build --locked --profile dist --bin resurvey --target-dir target)
    install -D "$WORK/release/target/dist/resurvey" "$RELEASED"
    rm -rf "$WORK/release"
}
