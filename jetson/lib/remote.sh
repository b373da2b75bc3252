# shellcheck shell=bash
# Provision a board from a PC: copy the source over, then run provision.sh there.

# One connection serves every step, so that a password is asked for once.
on_board() {
    ssh -o ControlMaster=auto -o ControlPath="$SOCKETS/ssh" -o ControlPersist=60 \
        -o ConnectTimeout=15 -o ServerAliveInterval=15 -o ServerAliveCountMax=4 "$@"
}

hang_up() {
    on_board -O exit -- "$BOARD" 2>/dev/null || true
    rm -rf "$SOCKETS"
}

provision_over_ssh() {
    SOCKETS=$(mktemp -d)
    trap hang_up EXIT
    local release
    release=$(on_board -n -- "$BOARD" "cat $ROOT/etc/nv_tegra_release 2>/dev/null || true") ||
        die "ssh cannot log in to $BOARD. Check the cable and the name, and give a board that" \
            "was just flashed two minutes to start."
    $UNINSTALL || recognise_release "$release"
    [ -z "$BUNDLE" ] || $UNINSTALL || check_bundle "$BUNDLE"

    say "Copying ecg-edge to $BOARD."
    upload || die "Copying to $BOARD failed: the link was lost, or its disk is full." \
        "Nothing was installed. Check both, and run this again."

    local status=0
    on_board -t -- "$BOARD" \
        "$(quoted sudo bash "$UPLOAD/jetson/provision.sh" "${PASSED_ON[@]}")" || status=$?
    [ $status != 255 ] ||
        die "The link to $BOARD was lost. Provisioning that had begun goes on there, and logs to" \
            "/var/log/ecg-edge-provision.log. Run this again to see how it ended."
    on_board -n -- "$BOARD" "$(quoted rm -rf "$UPLOAD")" || true
    return $status
}

upload() {
    # A login script may print before the command does.
    UPLOAD=$(on_board -n -- "$BOARD" 'mktemp -d --tmpdir ecg-edge.XXXXXX' | tail -n 1) &&
        [[ $UPLOAD == /*/ecg-edge.?????? ]] &&
        pack_source | receive "$UPLOAD" || return
    [ -n "$BUNDLE" ] && ! $UNINSTALL || return 0
    PASSED_ON+=(--bundle "$UPLOAD/bundle")
    tar --create --directory "$BUNDLE" . | receive "$UPLOAD/bundle"
}

receive() {
    on_board -- "$BOARD" \
        "$(quoted mkdir -p "$1") && $(quoted tar --extract --touch --directory "$1")"
}
