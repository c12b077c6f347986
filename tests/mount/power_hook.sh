#!/bin/sh
# Stands in for a shelf's power control, and keeps a record of what it was told.
#   power_hook.sh DIRECTORY MAX_SPINNING MAX_STARTING SPIN_UP_SECONDS up|down|state DISK
# DIRECTORY/spinning and DIRECTORY/starting hold a file for each such disk. A limit of 0 is none.
# While DIRECTORY/hold exists, no disk finishes starting.
set -eu
directory=$1 max_spinning=$2 max_starting=$3 spin_up=$4 action=$5 disk=$6

check_limit() {
  state=$1 limit=$2
  set -- "$directory/$state"/*
  if [ "$limit" -gt 0 ] && [ $# -gt "$limit" ]; then
    echo "violation $disk makes $# disks $state" >> "$directory/log"
  fi
}

case $action in
  up)
    echo "up $disk" >> "$directory/log"
    [ ! -e "$directory/spinning/$disk" ] || exit 0
    : > "$directory/starting/$disk"
    : > "$directory/spinning/$disk"
    check_limit spinning "$max_spinning"
    check_limit starting "$max_starting"
    [ "$spin_up" = 0 ] || sleep "$spin_up"
    while [ -e "$directory/hold" ]; do sleep 0.05; done
    rm -f "$directory/starting/$disk"
    ;;
  down)
    echo "down $disk" >> "$directory/log"
    rm -f "$directory/starting/$disk" "$directory/spinning/$disk"
    ;;
  state)
    if [ -e "$directory/spinning/$disk" ]; then echo active; else echo standby; fi
    ;;
esac
