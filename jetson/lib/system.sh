# shellcheck shell=bash
# What provisioning changes outside /opt/ecg-edge, and how each change is taken back.

SERVICE_USER=ecg-edge
CONFIG=$ROOT/etc/ecg-edge.conf
UNIT=$ROOT/etc/systemd/system/ecg-edge.service
RULES=$ROOT/etc/udev/rules.d/70-ecg-edge.rules
LAUNCHER=$ROOT/usr/local/bin/ecg-edge
STATE=$ROOT/var/lib/ecg-edge
CACHE=$ROOT/var/cache/ecg-edge
BEFORE=$PREFIX/before-1 # a file for each setting that uninstalling restores

as_service_user() (
    umask 002
    cd /
    run runuser -u "$SERVICE_USER" -- env HOME="$STATE" "$@"
)

# remember SETTING VALUE: only the first value counts, since later ones may be ours.
remember() {
    $DRY_RUN || [ -e "$BEFORE/$1" ] || { mkdir -p "$BEFORE" && say "$2" >"$BEFORE/$1"; }
}

create_service_user() {
    step "Set up the user $SERVICE_USER"
    getent passwd "$SERVICE_USER" >/dev/null ||
        run useradd --system --user-group --home-dir "$STATE" --no-create-home \
            --shell /usr/sbin/nologin "$SERVICE_USER"
    local groups=dialout,video # serial ports, and the GPU
    ! getent group render >/dev/null || groups+=,render
    run usermod --append --groups "$groups" "$SERVICE_USER"
    # Whoever ran sudo shares the service's engines, from the next login.
    [ "${SUDO_USER:-root}" = root ] ||
        run usermod --append --groups "$groups,$SERVICE_USER" "$SUDO_USER"
    run install -d -m 750 "$STATE"
    run chown -hR "$SERVICE_USER:" "$STATE" # an uninstall leaves it to root
    run install -d -m 2775 -o "$SERVICE_USER" -g "$SERVICE_USER" "$CACHE"
}

# A line "NUMBER NAME" for each.
power_modes() {
    sed -nE 's/^< *POWER_MODEL +ID=([0-9]+) +NAME=([^ >]+).*/\1 \2/p' "$ROOT/etc/nvpmodel.conf" \
        2>/dev/null || true
}

current_power_mode() { nvpmodel -q 2>/dev/null | grep -xE '[0-9]+' || true; }

check_power_mode() {
    [ "$POWER_MODE" = keep ] || grep -q "^$POWER_MODE " <<<"$(power_modes)" ||
        die "This board has no power mode $POWER_MODE. Choose from: $(power_modes | paste -sd , |
            sed 's/,/, /g')."
}

set_power_mode() {
    local current
    current=$(current_power_mode)
    [ "$POWER_MODE" != keep ] && [ "$POWER_MODE" != "$current" ] || return 0
    step "Set power mode $POWER_MODE"
    [ -z "$current" ] || remember power-mode "$current"
    change_power_mode "$POWER_MODE"
}

# With no input, nvpmodel declines the restart that some changes need.
change_power_mode() {
    run nvpmodel -m "$1" </dev/null || true
    $DRY_RUN || [ "$(current_power_mode)" = "$1" ] ||
        warn "The power mode is unchanged. Run 'sudo nvpmodel -m $1', and let it restart the board."
}

set_up_serial_ports() {
    step "Set up the serial ports"
    run install -D -m 644 "$CHECKOUT/jetson/system/${RULES##*/}" "$RULES"
    reload_udev
    # The rule asks ModemManager to keep off, but in its strict mode it does not listen.
    systemctl is-enabled --quiet ModemManager.service 2>/dev/null || return 0
    if [[ $(mmcli --list-modems 2>/dev/null) == */Modem/* ]]; then
        warn "ModemManager stays on, since it runs a modem. It may disturb an ECG board at first."
    else
        remember modem-manager enabled
        run systemctl mask --now ModemManager.service
    fi
}

reload_udev() {
    run udevadm control --reload
    run udevadm trigger --subsystem-match=tty
}

start_service() {
    step "Start the service"
    [ -e "$CONFIG" ] || run install -D -m 644 "$CHECKOUT/jetson/system/${CONFIG##*/}" "$CONFIG"
    run install -D -m 644 "$CHECKOUT/jetson/system/${UNIT##*/}" "$UNIT"
    run systemctl daemon-reload
    run systemctl enable ecg-edge.service
    run systemctl restart ecg-edge.service ||
        die "The service is installed but did not start. See why with: journalctl -eu ecg-edge"
    remove_old_releases
}

uninstall() {
    step "Remove the service"
    [ ! -e "$UNIT" ] || run systemctl disable --now ecg-edge.service
    run rm -f "$UNIT" "$RULES" "$LAUNCHER"
    run systemctl daemon-reload
    reload_udev
    step "Restore the board's settings"
    if [ -e "$BEFORE/modem-manager" ]; then
        run systemctl unmask ModemManager.service
        run systemctl start ModemManager.service || warn "ModemManager starts at the next boot."
    fi
    [ ! -e "$BEFORE/power-mode" ] || change_power_mode "$(<"$BEFORE/power-mode")"
    step "Remove ecg-edge"
    # A later account may get the service's number, and must not inherit its files.
    [ ! -d "$STATE" ] || run chown -hR root:root "$STATE"
    ! getent passwd "$SERVICE_USER" >/dev/null || run userdel "$SERVICE_USER"
    ! getent group "$SERVICE_USER" >/dev/null || run groupdel "$SERVICE_USER"
    run rm -rf "$PREFIX" "$CACHE"
    say "Kept: ${CONFIG#"$ROOT"}, ${STATE#"$ROOT"}, and the packages that apt installed."
}
