#!/bin/sh
# Stands in for a disk's power control, and notes its I/O counters. It sends the disk nothing.
#   quiet_disk_hook.sh DIRECTORY up|down|state DISK
# DIRECTORY/DISK.stat is a link to the counters. DISK.asleep has them as they were at standby, and
# each wake adds a line to DIRECTORY/naps: the disk, those counters, and the present ones.
set -eu
cd "$1"
action=$2 disk=$3

case $action in
  up)
    [ -e "$disk.asleep" ] || exit 0
    echo "$disk|$(cat "$disk.asleep")|$(cat "$disk.stat")" >> naps
    rm "$disk.asleep"
    ;;
  down) [ -e "$disk.asleep" ] || cat "$disk.stat" > "$disk.asleep" ;;
  state) if [ -e "$disk.asleep" ]; then echo standby; else echo active; fi ;;
esac
