# shellcheck shell=bash disable=SC2034  # flash.sh reads these variables
# Find the module that is in recovery mode.

describe_module() {
    case $1 in
    tx2) MODULE_TITLE=TX2 MODULE_ID=7c18 MODULE_CONFIG=jetson-tx2-devkit ;;
    tx2i) MODULE_TITLE=TX2i MODULE_ID=7018 MODULE_CONFIG=jetson-tx2-devkit-tx2i ;;
    tx2-4gb) MODULE_TITLE="TX2 4GB" MODULE_ID=7418 MODULE_CONFIG=jetson-tx2-devkit-4gb ;;
    tx2-nx) MODULE_TITLE="TX2 NX" MODULE_ID=7c18 MODULE_CONFIG=jetson-xavier-nx-devkit-tx2-nx ;;
    *) return 1 ;;
    esac
}

# Sets USB_DEVICE and USB_ID.
find_board() {
    local nvidia boards recover="hold REC, tap RST, and release REC."
    nvidia=$(lsusb | grep -E ' ID 0955:7[0-9a-f]{3}') || true
    # In recovery mode, the id's last two digits name the chip. A running L4T shows 7020.
    boards=$(grep -E ' ID 0955:7.(18|19|21|23|26)' <<<"$nvidia") || true
    if [ -z "$boards" ]; then
        [[ $nvidia != *0955:7020* ]] ||
            die "The Jetson on USB is running, not in recovery mode. On the board, $recover"
        die "No Jetson is in recovery mode. Connect its micro-USB port to this PC, power it on," \
            "$recover"
    fi
    [[ $boards != *$'\n'* ]] ||
        die "$(wc -l <<<"$boards") Jetsons are in recovery mode. Unplug all but the one to erase."
    [[ $boards =~ Bus\ ([0-9]+)\ Device\ ([0-9]+):\ ID\ 0955:(....) ]]
    USB_ID=${BASH_REMATCH[3]}
    USB_DEVICE="USB bus ${BASH_REMATCH[1]}, device ${BASH_REMATCH[2]} (0955:$USB_ID)"
}

choose_module() {
    if [ -z "$MODULE" ]; then
        case $USB_ID in
        7018) MODULE=tx2i ;;
        7418) MODULE=tx2-4gb ;;
        7c18) ask_module ;;
        *) die "The Jetson at $USB_DEVICE is no TX2. Flash it with NVIDIA's SDK Manager," \
            "then run provision.sh." ;;
        esac
    fi
    describe_module "$MODULE"
    [ "$MODULE_ID" = "$USB_ID" ] ||
        die "The Jetson at $USB_DEVICE is no $MODULE_TITLE, whose id is 0955:$MODULE_ID." \
            "Check the board, or drop --module."
}

ask_module() {
    say "Two modules have the USB id of this one:"
    say "  tx2     87 x 50 mm, screwed down over a 400-pin connector, as in the TX2 Developer Kit"
    say "  tx2-nx  70 x 45 mm, in a slot like a laptop's memory"
    read -rp "Which is it? " MODULE || true
    [[ $MODULE =~ ^tx2(-nx)?$ ]] ||
        die "The module is still unknown. Answer tx2 or tx2-nx, or give it with --module."
}
