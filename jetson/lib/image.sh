# shellcheck shell=bash disable=SC2034  # flash.sh reads these variables
# Build a TX2's root file system from NVIDIA's archives, in steps that a second run can skip.

L4T=32.7.6
DRIVERS_NAME=Jetson_Linux_R${L4T}_aarch64.tbz2
ROOTFS_NAME=Tegra_Linux_Sample-Root-Filesystem_R${L4T}_aarch64.tbz2
# Of the T186 build, as OE4T's meta-tegra records it. None is known for the TX2's root file system.
DRIVERS_SHA256=8818e8219beaf6876e71b25fdc72f96efe911046fa7a56f4db319d7c415fad0e
WORK_GB=45 # the tree, a raw image as large as the eMMC, and its sparse copy
STAMPS=.finished-1

# NVIDIA's page shows the names with capitals, and its server sends them without.
find_archive() {
    local found
    found=$(find -L "$ARCHIVES" -maxdepth 1 -type f -iname "$1" -print -quit 2>/dev/null) || true
    [ -n "$found" ] ||
        die "$ARCHIVES has no $1. Download it from NVIDIA's page for Jetson Linux R$L4T," \
            "in the column for the TX2."
    say "$found"
}

digest() { sha256sum <"$1" | cut -d ' ' -f 1; }

find_archives() {
    DRIVERS=$(find_archive "$DRIVERS_NAME") && ROOTFS=$(find_archive "$ROOTFS_NAME") || exit 1
    say "Checking the archives."
    [ "$(digest "$DRIVERS")" = "$DRIVERS_SHA256" ] ||
        die "$DRIVERS has the wrong checksum: it is damaged, or for another module." \
            "Download the TX2's (T186) driver package again."
    ROOTFS_SHA256=$(digest "$ROOTFS")
    # Reading it to the end checks the CRC of every block.
    local release
    finished unpacked "$ROOTFS_SHA256" && return
    release=$(tar -I lbzip2 -xOf "$ROOTFS" --no-anchored etc/lsb-release 2>/dev/null) &&
        [[ $release == *DISTRIB_RELEASE=18.04* ]] ||
        die "$ROOTFS is damaged, or is not L4T's Ubuntu 18.04. Download it again."
}

# finished STEP INPUTS: whether the step ran to its end, from the same inputs.
finished() { [ -f "$WORK/$STAMPS/$1" ] && [ "$(<"$WORK/$STAMPS/$1")" = "$2" ]; }
finish() { $DRY_RUN || say "$2" >"$WORK/$STAMPS/$1"; }
unfinish() { $DRY_RUN || rm -f "$WORK/$STAMPS/$1"; }

in_tree() {
    say "+ cd $TREE && $(quoted "$@")"
    $DRY_RUN || (cd "$TREE" && "$@")
}

build_image() {
    $DRY_RUN || mkdir -p "$WORK/$STAMPS"
    hold_lock "$WORK" "Another flash.sh is using $WORK. Wait for it to end."
    local login="$ACCOUNT@$BOARD_HOSTNAME" fresh=false
    # NVIDIA's scripts cannot take back or repeat a change, so a broken step starts a new tree.
    if finished unpacked "$ROOTFS_SHA256" && finished drivers "$L4T" &&
        { finished account "" || finished account "$login"; }; then
        step "Keep the unpacked system of the last run"
    else
        unpack
        add_drivers
        fresh=true
    fi
    if $fresh || ! finished account "$login"; then
        create_account
        finish account "$login"
    fi
    set_password
    add_product
}

unpack() {
    step "Unpack the archives"
    unfinish unpacked
    unfinish drivers
    finish account ""
    if [ -e "$TREE" ]; then
        # NVIDIA's scripts bind this PC's /dev into the tree, and a crash leaves it there.
        ! grep -qsF " $TREE/" "$ROOT/proc/mounts" ||
            die "An earlier run left something mounted in $TREE. Restart this PC, and try again."
        run rm -rf --one-file-system "$TREE"
    fi
    run tar -I lbzip2 -xpf "$DRIVERS" -C "$WORK" &&
        run tar -I lbzip2 -xpf "$ROOTFS" --numeric-owner -C "$TREE/rootfs" ||
        stop_building "Unpacking failed, most likely on a full disk."
    finish unpacked "$ROOTFS_SHA256"
}

add_drivers() {
    step "Add NVIDIA's drivers"
    in_tree ./apply_binaries.sh || stop_building "NVIDIA's apply_binaries.sh failed."
    finish drivers "$L4T"
}

# NVIDIA's tool takes a password only as an argument, prints it, and hashes it with MD5.
# So it gets a dummy, which set_password replaces before any image is made.
create_account() {
    step "Create the account $ACCOUNT"
    ! grep -qs "^$ACCOUNT:" "$TREE/rootfs/etc/passwd" "$TREE/rootfs/etc/group" || $DRY_RUN ||
        die "Ubuntu already uses the name $ACCOUNT. Give another with --user."
    finish account started
    in_tree tools/l4t_create_default_user.sh -u "$ACCOUNT" -p replaced-below -n "$BOARD_HOSTNAME" \
        "${LICENCE[@]}" && return
    # A declined licence changes nothing, so the tree can be kept.
    grep -qs "^$ACCOUNT:" "$TREE/rootfs/etc/passwd" || finish account ""
    stop_building "The account was not created: NVIDIA's licence was declined, or its tool failed."
}

set_password() {
    step "Set the password"
    local command=(chpasswd --root "$TREE/rootfs" --crypt-method SHA512)
    show "${command[@]}"
    $DRY_RUN || printf '%s:%s\n' "$ACCOUNT" "$PASSWORD" | "${command[@]}" ||
        stop_building "The password could not be set."
    unset PASSWORD
}

add_product() {
    step "Put ecg-edge in the image"
    local folder=$TREE/rootfs/usr/local/src/ecg-edge
    run rm -rf "$folder"
    run copy_source "$folder" || stop_building "Copying failed, most likely on a full disk."
}

stop_building() { die "$1 The board is untouched. Mend what is said above, and run this again."; }
