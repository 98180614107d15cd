# shellcheck shell=bash
# The AF_XDP sender beside ZMap, with one thread and with two

prepare() { unpack_zmap; }

ours() {
    send_rate taskset -c "$cores" "$RESURVEY" "${SCAN[@]}" "$TEST_NETWORK" --db "$(mktemp -up .)" \
        --sender xdp --threads "$threads" --rate 1000M --tries 5 --wait 0
}

theirs() {
    zmap_rate "$cores" "$threads"
}

measure() {
    link_scanner
    drop_arrivals
    local cores=0 threads=1
    choose_batch "$cores" "$threads"
    race "xdp, one core: probes/s" "$ZMAP_NAME" "> 1.4" ours theirs
    cores=0,1 threads=2
    choose_batch "$cores" "$threads"
    race "xdp, two threads: probes/s" "$ZMAP_NAME" "> 1" ours theirs
}
