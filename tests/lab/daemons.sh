# shellcheck shell=bash
# Starting the lab's daemons. scripts/lab reads this file, and sets DATA and LAB_DIR.

readonly START_SECONDS=30
IN_60_DAYS=$(date -u -d "60 days" +%Y%m%d%H%M%S)
readonly IN_60_DAYS
# A script that asks the address in $0 for `version.bind CH TXT`, and succeeds on any reply. This
# question leaves the caches cold. dig would take ten times the processor time.
# shellcheck disable=SC2016
readonly ASK_VERSION='exec 3<>"/dev/udp/$0/53" &&
    printf "id\0\0\0\1\0\0\0\0\0\0\7version\4bind\0\0\20\0\3" >&3 && read -r -t 1 -N 1 -u 3'

# render TEMPLATE [NAME ADDRESS SETTINGS]
render() {
    local text settings=${4-}
    [[ $settings != - ]] || settings=
    text=$(<"$DATA/conf/$1")
    if [[ $settings =~ ^without\ ([^,]*),\ (.*) ]]; then
        text=$(grep -vF "${BASH_REMATCH[1]}" <<<"$text")
        settings=${BASH_REMATCH[2]}
    fi
    text=${text//@SETTINGS@/"${settings//, /$'\n'}"}
    text=${text//@LAB_DIR@/"$LAB_DIR"}
    text=${text//@DATA@/"$DATA"}
    text=${text//@IN_60_DAYS@/"$IN_60_DAYS"}
    text=${text//@NAME@/"${2-}"}
    printf '%s\n' "${text//@ADDRESS@/"${3-}"}"
}

# start NAME PROGRAM [ARG...]
start() {
    local name=$1
    shift
    # In a session of its own, so that Ctrl-C reaches only the user's command.
    setsid "$@" </dev/null >>"$LAB_DIR/$name.log" 2>&1 &
    echo $! >"$LAB_DIR/$name.pid"
    disown
}

# is_running NAME
is_running() {
    local state
    { read -r state <"/proc/$(<"$LAB_DIR/$1.pid")/stat"; } 2>/dev/null && [[ $state != *') Z '* ]]
}

# await NAME ADDRESS [COMMAND...], where COMMAND runs the query in another namespace
await() {
    local name=$1 address=$2 deadline=$((SECONDS + START_SECONDS))
    until "${@:3}" bash -c "$ASK_VERSION" "$address" &>/dev/null; do
        is_running "$name" || die "$name exited while starting" "$LAB_DIR/$name.log"
        ((SECONDS < deadline)) || die "$name does not answer at $address" "$LAB_DIR/$name.log"
        sleep 0.1
    done
}

# The first word of a roster's `software`, which names its template.
family_of() {
    local family=${1%% *}
    echo "${family,,}"
}

# configure_resolver NAME ADDRESS SOFTWARE SETTINGS
configure_resolver() {
    render "$(family_of "$3").conf" "$1" "$2" "$4" >"$LAB_DIR/$1.conf"
}

# start_resolver NAME ADDRESS SOFTWARE
start_resolver() {
    local name=$1 address=$2 conf=$LAB_DIR/$1.conf home=$LAB_DIR/$1
    rm -rf "$home"
    mkdir "$home"
    case $(family_of "$3") in
    unbound) start "$name" unbound -d -c "$conf" ;;
    bind)
        ip address add "$address/32" dev scaffold
        start "$name" named -g -4 -n 1 -c "$conf"
        ;;
    knot) start "$name" kresd -n -c "$conf" "$home" ;;
    powerdns)
        ln -s "$conf" "$home/recursor.conf"
        start "$name" pdns_recursor --config-dir="$home"
        ;;
    # Only in this mode does it keep its user; the namespace has no other.
    dnsmasq) start "$name" dnsmasq --no-daemon --conf-file="$conf" ;;
    dnsdist) start "$name" dnsdist --supervised --disable-syslog --config "$conf" ;;
    smartdns) start "$name" smartdns -f -x -p - -c "$conf" ;;
    systemd-resolved) start "$name" "$DATA/run-resolved" "$conf" "$LAB_DIR/root.ds" ;;
    *) die "no way to start $3" ;;
    esac
}

# Starts the resolvers whose rows are on standard input, and waits for them.
start_resolvers() {
    local rows name address software
    rows=$(cat)
    # BIND listens only on addresses that an interface has, but a survey skips
    # those as this host's own. So they are lent to it until it has its sockets.
    # A resolver that failed to start has left the interface behind.
    ip link delete scaffold 2>/dev/null || true
    ip link add scaffold up type veth peer name scaffold-peer
    while IFS=$'\t' read -r name address software _; do
        start_resolver "$name" "$address" "$software"
    done <<<"$rows"
    while IFS=$'\t' read -r name address _; do
        await "$name" "$address"
    done <<<"$rows"
    ip link delete scaffold
}

# stop NAME
stop() {
    ! is_running "$1" || kill -KILL "$(<"$LAB_DIR/$1.pid")"
    while is_running "$1"; do sleep 0.02; done
}
