#!/usr/bin/env bash
# Flash a TX2 with L4T 32.7.6 (JetPack 4.6.6) from an x86 Ubuntu PC.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$CHECKOUT/jetson/lib/recovery.sh"
source "$CHECKOUT/jetson/lib/image.sh"

usage() {
    cat <<END
Usage: sudo $0 [OPTIONS] FOLDER

Erase the TX2 that is in recovery mode, and flash L4T $L4T onto it. It asks first.
FOLDER holds NVIDIA's two archives:

  $DRIVERS_NAME
  $ROOTFS_NAME

  --user NAME       The account to create. The default is jetson. Its password is asked for.
  --hostname NAME   The default is ecg-edge.
  --module NAME     tx2, tx2i, tx2-4gb or tx2-nx. It is asked for if the USB id does not tell.
  --work FOLDER     Where to build the image. The default is FOLDER/ecg-edge-l4t.
  --accept-license  Accept NVIDIA's licence without reading it here.
  --dry-run         Check everything and print every step, but change nothing. With --module, it
                    needs no board, no archives and no FOLDER, and only warns of what is missing.

A second run goes on from the last step that finished.
END
}

parse_arguments() {
    ARCHIVES='' ACCOUNT=jetson BOARD_HOSTNAME=ecg-edge MODULE='' WORK='' LICENCE=()
    while [ $# -gt 0 ]; do
        case $1 in
        --user) need_value "$@" && ACCOUNT=$2 && shift ;;
        --hostname) need_value "$@" && BOARD_HOSTNAME=$2 && shift ;;
        --module) need_value "$@" && MODULE=$2 && shift ;;
        --work) need_value "$@" && WORK=$2 && shift ;;
        --accept-license) LICENCE=(--accept-license) ;;
        --dry-run) DRY_RUN=true ;;
        -h | --help) usage && exit ;;
        -*) wrong_usage "There is no option ${1%%=*}." ;;
        *) [ -z "$ARCHIVES" ] && ARCHIVES=$1 || wrong_usage "Give one folder, not the archives." ;;
        esac
        shift
    done
    REHEARSAL=false
    ! $DRY_RUN || [ -z "$MODULE" ] || REHEARSAL=true ARCHIVES=${ARCHIVES:-.}
    [ -n "$ARCHIVES" ] || wrong_usage "Name the folder that holds NVIDIA's archives."
    [[ $ACCOUNT =~ ^[a-z][a-z0-9_-]{0,31}$ ]] ||
        wrong_usage "--user takes lower-case letters, digits, - and _, and starts with a letter."
    [ "$ACCOUNT" != ecg-edge ] || wrong_usage "The account ecg-edge is kept for the service."
    [[ $BOARD_HOSTNAME =~ ^[A-Za-z0-9]([A-Za-z0-9-]{0,61}[A-Za-z0-9])?$ ]] ||
        wrong_usage "--hostname takes letters, digits and -."
    [ -z "$MODULE" ] || describe_module "$MODULE" ||
        wrong_usage "--module takes tx2, tx2i, tx2-4gb or tx2-nx."
    ARCHIVES=$(realpath -m -- "$ARCHIVES")
    WORK=$(realpath -m -- "${WORK:-$ARCHIVES/ecg-edge-l4t}")
    TREE=$WORK/Linux_for_Tegra
}

check_host() {
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        die "NVIDIA's flashing tools run only on x86-64 Linux. Use an Ubuntu PC."
    need_root
    local tool missing=()
    for tool in lsusb:usbutils lbzip2:lbzip2 qemu-aarch64-static:qemu-user-static \
        xmllint:libxml2-utils strings:binutils openssl:openssl whiptail:whiptail \
        chpasswd:passwd python:"$(python_package)"; do
        PATH=$PATH:$ROOT/usr/sbin have "${tool%:*}" || missing+=("${tool#*:}")
    done
    [ ${#missing[@]} = 0 ] ||
        die "This PC lacks tools that flashing needs. Run: sudo apt install ${missing[*]}"
    [ -e "$ROOT/proc/sys/fs/binfmt_misc/qemu-aarch64" ] ||
        die "This PC cannot run arm64 programs, as building the image needs." \
            "Run: sudo apt install --reinstall binfmt-support qemu-user-static"
    on_bionic || warn "NVIDIA supports flashing L4T 32 from Ubuntu 18.04 only. Trying anyway."
}

on_bionic() { grep -qsx 'VERSION_ID="18.04"' "$ROOT/etc/os-release"; }
python_package() { if on_bionic; then say python; else say python-is-python3; fi; }

check_work_folder() {
    [[ $WORK =~ ^[A-Za-z0-9_./+-]+$ ]] ||
        die "NVIDIA's scripts break on a path like $WORK. Give --work a path of plain letters."
    [ ! -e "$WORK" ] || [ -d "$WORK/$STAMPS" ] || [ -z "$(ls -A "$WORK")" ] ||
        die "$WORK holds other files. Give --work a new folder."
    local kind options elsewhere="Give --work a folder on another disk."
    read -r kind options < <(findmnt --noheadings --output FSTYPE,OPTIONS \
        --target "$(nearest_folder "$WORK")") || true
    [[ $kind =~ ^(ext[234]|xfs|btrfs|zfs|f2fs|overlay)$ ]] ||
        die "$WORK is on $kind, which cannot hold a Linux root file system. $elsewhere"
    [[ ! ,$options, =~ ,(noexec|nodev), ]] ||
        die "$WORK is mounted ${BASH_REMATCH[1]}, so the image cannot be built there. $elsewhere"
    # An image that an earlier run left is overwritten, so its room counts.
    local used
    used=$(du -sx --block-size=1000000000 "$TREE" 2>/dev/null | cut -f 1) || true
    need_space "$WORK" $((WORK_GB - used)) "Free some, or give --work a folder on another disk."
}

# The password is never an argument, an exported variable or a line of output.
ask_password() {
    local again
    unset PASSWORD
    IFS= read -rsp "Password for $ACCOUNT on the board: " PASSWORD || true
    [ ! -t 0 ] || echo >&2
    [ -n "$PASSWORD" ] || die "The password is empty. Run this again, and type one."
    IFS= read -rsp "The same again: " again || true
    [ ! -t 0 ] || echo >&2
    [ "$PASSWORD" = "$again" ] || die "The two passwords differ. Run this again."
}

confirm_erasing() {
    local answer
    step "This ERASES the Jetson $MODULE_TITLE at $USB_DEVICE"
    say "All of its internal storage (eMMC) is overwritten: system, boot loader and every file."
    say "It gets L4T $L4T, the account $ACCOUNT and the host name $BOARD_HOSTNAME."
    $DRY_RUN && return
    read -rp "Type 'erase' to go on: " answer || true
    [ "$answer" = erase ] || die "You did not type 'erase', so the board is untouched."
}

flash_board() {
    step "Flash the board"
    local confirmed=$USB_DEVICE
    # Building takes long enough for someone to have plugged in another board.
    $REHEARSAL || find_board
    [ "$USB_DEVICE" = "$confirmed" ] ||
        die "The board in recovery mode is no longer the one at $confirmed, so nothing was" \
            "erased. Run this again: the image is kept."
    $DRY_RUN || [ -e "$TREE/$MODULE_CONFIG.conf" ] ||
        die "The driver package has no $MODULE_CONFIG.conf. Delete $WORK, and run this again."
    in_tree ./flash.sh "$MODULE_CONFIG" mmcblk0p1 ||
        die "Flashing failed, and the board may not boot until it succeeds. Put it in recovery" \
            "mode again, on a USB port with no hub, and run this again: the image is kept."
}

# Each check only warns, and what it would have found is assumed.
rehearse_checks() {
    local check
    for check in check_host check_work_folder find_archives; do
        ("$check") 2>&1 | sed 's/^Error:/Warning: a real run would stop here./' >&2 || true
    done
    DRIVERS=$ARCHIVES/$DRIVERS_NAME ROOTFS=$ARCHIVES/$ROOTFS_NAME ROOTFS_SHA256=unknown
    USB_DEVICE="USB id 0955:$MODULE_ID"
}

main() {
    { set +x; } 2>/dev/null # a trace would show the password
    parse_arguments "$@"
    if $REHEARSAL; then
        rehearse_checks
    else
        check_host
        check_work_folder
        find_archives
        find_board
        choose_module
    fi
    $DRY_RUN || ask_password
    confirm_erasing
    build_image
    flash_board
    if $DRY_RUN; then
        step "That was a dry run: nothing was changed"
    else
        step "Done. The board is starting"
    fi
    say "Give it a network by Ethernet, leave the USB cable in, and run:"
    say "  $(quoted "$(dirname "$0")/provision.sh") $ACCOUNT@192.168.55.1"
}

main "$@"
