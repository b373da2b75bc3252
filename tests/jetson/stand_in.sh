#!/bin/bash
# Plays every program that would touch a real machine, by the name that it is linked as.
# $STAGE holds the record of calls, and what each stand-in should answer.
name=${0##*/}
line="$name $*"
answer() { [ -e "$STAGE/$1" ] && printf '%s\n' "$(<"$STAGE/$1")"; }
matches() { [ -e "$STAGE/$1" ] && [[ $line =~ $(<"$STAGE/$1") ]]; }

case $line in
"id -u") answer uid ;;
"uname -sm") answer uname ;;
df\ *) answer gigabytes ;;
findmnt\ *) answer mount ;;
"lsusb ")
    answer lsusb
    [ ! -e "$STAGE/lsusb-later" ] || mv "$STAGE/lsusb-later" "$STAGE/lsusb"
    ;;
"dpkg-query "*) [ -e "$STAGE/installed-${!#}" ] && printf installed ;;
"getent "*) [ -e "$STAGE/$1-$2" ] ;;
"mmcli --list-modems") answer modems ;;
"nvpmodel -q") echo "NV Power Mode: SOME" && answer power-mode ;;
"systemctl is-enabled --quiet ModemManager.service") [ ! -e "$STAGE/masked" ] ;;
lbzip2\ *) exec bzip2 "$@" ;;
"sha256sum ") # gives the made-up driver package the checksum of the real one
    sum=$("$STAGE/real/sha256sum")
    [ "${sum%% *}" != "$(answer drivers-sum)" ] || sum="$(answer nvidia-sum)  -"
    echo "$sum"
    ;;
sha256sum\ *) exec "$STAGE/real/sha256sum" "$@" ;;
"python3 -c import pip"*) [ ! -e "$STAGE/old-pip" ] ;;
*) changes=true ;;
esac
status=$?
[ -n "${changes:-}" ] || exit $status

if [ "$name" = ssh ]; then
    while [ "$1" = -o ]; do shift 2; done
    line="ssh $*"
fi
printf '%s\n' "$line" >>"$STAGE/calls"
env >>"$STAGE/environments"
if matches pause; then
    : >"$STAGE/paused"
    while [ -e "$STAGE/pause" ]; do sleep 0.05; done
fi
if matches fail; then
    [ "$name" != ssh ] || exit 255
    exit 1
fi

case $line in
"ssh -O exit "*) ;;
ssh\ *) exec bash -c "${!#}" ;;
sudo\ *) SUDO_USER=ada exec "$@" ;;
l4t_create_default_user.sh\ *)
    echo "Creating: Username - $2, Password - $4" # as NVIDIA's does
    echo "$2:x:1000:1000::/home/$2:/bin/bash" >>rootfs/etc/passwd
    ;;
chpasswd\ *) cat >"$STAGE/chpasswd-input" ;;
apt-get\ *--download-only*) ;;
apt-get\ *\ install\ *)
    for package; do : >"$STAGE/installed-$package"; done
    [[ $line != *nvidia-* ]] || "$STAGE/real/install" -D "$0" "$ECG_EDGE_ROOT/usr/local/cuda/bin/nvcc"
    ;;
python3.*\ -m\ venv\ --clear\ *)
    rm -rf "$4"
    mkdir -p "$4/bin" "$4/lib/$name/site-packages"
    ln -s "$0" "$4/bin/python"
    ln -s "$0" "$4/bin/ecg-edge"
    ;;
python\ *pycuda==*) command -v nvcc >/dev/null ;;
"python3 -m pip download "*)
    for word; do [[ $word != *==* ]] || echo "$word" >"$7/$word.whl"; done
    ;;
install\ -d\ *) "$STAGE/real/install" "${@:1:3}" "${!#}" ;; # without the owner
install\ *) "$STAGE/real/install" "$@" ;;
useradd\ *) touch "$STAGE"/{passwd,group}-"${!#}" ;;
userdel\ *) rm "$STAGE/passwd-$1" ;;
groupdel\ *) rm "$STAGE/group-$1" ;;
nvpmodel\ -m\ *) echo "$2" >"$STAGE/power-mode" ;;
systemctl\ mask\ *) : >"$STAGE/masked" ;;
systemctl\ unmask\ *) rm "$STAGE/masked" ;;
esac
