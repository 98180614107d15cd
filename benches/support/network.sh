# shellcheck shell=bash
# A scanner in a namespace of its own, with one veth pair to this one, which owns TEST_NETWORK.

TEST_NETWORK=100.64.0.0/10
readonly SCANNER_ADDRESS=192.0.2.1 GATEWAY=192.0.2.2 GATEWAY_MAC=02:00:00:00:00:02

# Sets SCANNER, the words that run a command over there.
link_scanner() {
    local queues=(numtxqueues 2 numrxqueues 2)
    touch scanner.net
    unshare --net=scanner.net true
    SCANNER=(nsenter "--net=$PWD/scanner.net")
    ip link add hosts address $GATEWAY_MAC "${queues[@]}" type veth peer name scanner "${queues[@]}" netns "$PWD/scanner.net"
    ip address add $GATEWAY/30 dev hosts
    ip link set hosts up
    ip route add local $TEST_NETWORK dev lo
    "${SCANNER[@]}" ip -batch - <<END
address add $SCANNER_ADDRESS/30 dev scanner
link set scanner up
route add $TEST_NETWORK via $GATEWAY
END
}

# drop_arrivals [CONDITION]
drop_arrivals() {
    nft -f - <<END
flush ruleset
table netdev sink {
    chain arrivals { type filter hook ingress device hosts priority 0; ip daddr $TEST_NETWORK $* drop; }
}
END
}

arrived() {
    awk '$1 == "hosts:" { print $3 }' /proc/net/dev
}

has_arrived() {
    (($(arrived) > $1))
}

# send_rate COMMAND [ARG...] prints how many packets a second arrive once it is under way.
send_rate() {
    local before start sender
    before=$(arrived)
    "${SCANNER[@]}" "$@" &>sender.log &
    sender=$!
    await has_arrived $((before + 50000))
    before=$(arrived) start=$EPOCHREALTIME
    sleep 1.5
    calc "($(arrived) - $before) / ($EPOCHREALTIME - $start)"
    kill -KILL $sender || die "the sender ended early"
    wait $sender 2>/dev/null || true
}

# For `prepare`. Debian 12 has only ZMap 2, which does not batch its sends.
unpack_zmap() {
    ZMAP=$("$REPO/scripts/unpack-suite" sid)/zmap
    export ZMAP
}

# choose_batch CORES THREADS sets ZMAP_BATCH to the best for ZMap, and ZMAP_NAME.
choose_batch() {
    local batch
    for batch in 16 64 128 255; do
        echo "$(ZMAP_BATCH=$batch zmap_rate "$@") $batch"
    done >batches.txt
    ZMAP_BATCH=$(sort -g batches.txt | awk 'END { print $2 }')
    # shellcheck disable=SC2034 # The lines use it.
    ZMAP_NAME="ZMap $("$ZMAP" --config /dev/null --version 2>/dev/null | grep -o '[0-9.]*$') ($ZMAP_BATCH):"
}

# zmap_rate CORES THREADS. It is given every address, so that it does not look for a default route.
zmap_rate() {
    send_rate taskset -c "$1" "$ZMAP" "$TEST_NETWORK" --config /dev/null --blocklist-file /dev/null \
        --interface scanner --source-ip "$SCANNER_ADDRESS" --gateway-mac "$GATEWAY_MAC" --batch "$ZMAP_BATCH" \
        --probe-module udp --target-ports 53 --probe-args "text:$(printf "%0${PROBE_BYTES}d" 0)" \
        --sender-threads "$2" --cores "$1" --rate 0 --max-runtime 10 --disable-syslog --output-file /dev/null
}

is_listening() {
    [[ -n $(ss -Hlnu "sport = :$1") ]]
}
