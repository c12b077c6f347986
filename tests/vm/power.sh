#!/bin/bash
# Runs pools on the disks of the guest that tools/in-vm boots. Start it with tools/test-vm.
#   power.sh PROGRAM_DIRECTORY
set -Eeuo pipefail
[[ ${ARCHIVEFS_IN_VM-} == 1 && -d /sys/bus/pseudo/drivers/scsi_debug ]] || {
  echo "This formats and stops disks, so it runs only under tools/test-vm." >&2
  exit 2
}
PATH=$1:$PATH
export ARCHIVEFS_CONFIG=/run/pool.toml
readonly mnt=/run/mnt trace=/sys/kernel/tracing
scsi_disks=()
sata_disk=
daemon=

fail() {
  echo "FAILED: $*"
  tail -n 20 /run/daemon.log
  dmesg | tail -n 20
  tail -n 20 $trace/trace
  exit 1
}
trap 'fail "line $LINENO: $BASH_COMMAND"' ERR

step() { printf '%4d s  %s\n' $SECONDS "$*"; }

# expect ACTUAL WANTED
expect() { [[ $1 == "$2" ]] || fail "line ${BASH_LINENO[0]}: got \"$1\", not \"$2\""; }

# expect_failure TEXT COMMAND...
expect_failure() {
  local text=$1 output
  shift
  if output=$("$@" 2>&1); then fail "$* succeeded"; fi
  [[ $output == *"$text"* ]] || fail "$* said \"$output\", not \"$text\""
}

eventually() {
  for _ in {1..120}; do
    if "$@"; then return; fi
    sleep 0.5
  done
  fail "never true: $*"
}

# The distinct values of a field of the disks in `status`.
disks_say() { archivectl status --json | jq -r "[.disks[].$1] | unique | join(\" \")"; }

# These two ask the disks, not archivefs.
is_stopped() { [[ $(sg_raw --readonly "/dev/$1" 0 0 0 0 0 0 2>&1) == *'Not Ready'* ]]; }
count_stopped() {
  local disk count=0
  for disk in "${scsi_disks[@]}"; do
    if is_stopped "$disk"; then count=$((count + 1)); fi
  done
  echo $count
}

# Replays the START STOP UNIT commands that the kernel sent, from six spinning disks on.
most_spinning_after_a_start() {
  awk '/raw=1b 00 00 00 0[01] / {
    match($0, /host_no=[0-9]+/)
    stopped[substr($0, RSTART, RLENGTH)] = /raw=1b 00 00 00 00 /
    spinning = 6
    for (host in stopped) spinning -= stopped[host]
    if (/raw=1b 00 00 00 01 / && spinning > most) most = spinning
  } END { print most }' $trace/trace
}

prepare_disks() {
  local node disk
  for node in /sys/block/sd*; do
    disk=${node##*/}
    case $(< "$node/device/model") in
      scsi_debug*) scsi_disks+=("$disk") ;;
      QEMU*) sata_disk=$disk ;;
      *) fail "$disk is not an emulated disk" ;;
    esac
    echo start=2048 | sfdisk --quiet "/dev/$disk"
    mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 "/dev/${disk}1"
    mkdir "/run/$disk"
    mount -o noatime,no_prefetch_block_bitmaps "/dev/${disk}1" "/run/$disk"
  done
  expect ${#scsi_disks[@]} 6
  mkdir $mnt
  mount -t tracefs tracefs $trace
  echo 'opcode == 0x1b' > $trace/events/scsi/scsi_dispatch_cmd_start/filter
  echo 1 > $trace/events/scsi/scsi_dispatch_cmd_start/enable
}

# configure POOL POOL_LINES POWER_LINES DISK...
configure() {
  local pool=$1 disk
  printf '[pool]\ncache = ["/run/%s"]\ncache_size = "32MiB"\n%b\n[power]\n%b\n' "$1" "$2" "$3"
  shift 3
  for disk; do
    printf '[[disk]]\nname = "%s"\npath = "/run/%s/%s"\n' "$disk" "$disk" "$pool"
  done
} > "$ARCHIVEFS_CONFIG"

# Two groups, of which one may spin.
configure_scsi() {
  configure scsi 'data = 2\nparity = 1\ngroup_size = 3' "$1" "${scsi_disks[@]}"
}

start_daemon() {
  archivefs "$ARCHIVEFS_CONFIG" $mnt -f 2>> /run/daemon.log &
  daemon=$!
  eventually mountpoint -q $mnt
}

stop_daemon() {
  umount $mnt
  wait "$daemon"
}

forget_data() {
  archivectl evict > /dev/null
  echo 3 > /proc/sys/vm/drop_caches
}

test_scsi_stop() {
  local disk file
  step "scsi-stop: init, with room for three of the six disks"
  for disk in "${scsi_disks[@]}"; do mkdir "/run/$disk/scsi"; done
  configure_scsi 'method = "scsi-stop"\nmax_spinning = 3\nidle = "10m"'
  archivectl init > /dev/null
  start_daemon
  expect "$(disks_say power_method)" scsi-stop

  step "scsi-stop: write and flush"
  for file in one two; do
    head -c 1500000 /dev/urandom > /run/$file
    cp /run/$file $mnt/
    archivectl flush > /dev/null
  done

  step "scsi-stop: sleep"
  archivectl sleep > /dev/null
  expect "$(count_stopped) $(disks_say power)" "6 standby"
  forget_data
  ls -l $mnt > /dev/null
  df $mnt > /dev/null
  expect "$(count_stopped)" 6

  step "scsi-stop: read and scrub"
  cmp /run/one $mnt/one
  cmp /run/two $mnt/two
  expect "$(archivectl scrub --all --json | jq '.all_well and .verified_bytes >= 3000000')" true
  archivectl sleep > /dev/null
  stop_daemon
  expect "$(most_spinning_after_a_start)" 3
}

test_outside_start() {
  local disk=${scsi_disks[0]} before
  step "scsi-stop: a disk that something else starts is counted and put back"
  configure_scsi 'method = "scsi-stop"\nmax_spinning = 3\nidle = "5s"'
  start_daemon
  before=$(archivectl status --json | jq '.disks[0].spin_ups')
  expect "$(count_stopped)" 6
  sg_start --readonly --start "/dev/$disk"
  eventually is_stopped "$disk"
  expect "$(archivectl status --json | jq '.disks[0].spin_ups')" $((before + 1))
  stop_daemon
}

# scsi_debug has no standby. The disks must stay usable, and never be stopped in its place.
test_without_standby() {
  step "$1: disks that refuse standby are started, used, and named by sleep"
  configure_scsi "method = \"$1\""
  start_daemon
  expect "$(disks_say power_method)" scsi
  forget_data
  cmp /run/one $mnt/one
  archivectl scrub --all
  expect_failure 'scsi-stop' archivectl sleep
  expect "$(count_stopped) $(disks_say power)" "0 active"
  cmp /run/two $mnt/two
  stop_daemon
}

# QEMU's disk takes STANDBY IMMEDIATE, and goes on saying that it is active.
test_ata() {
  step "auto: the SATA disk gets ATA commands through libata"
  mkdir "/run/$sata_disk/ata" "/run/${scsi_disks[0]}/ata"
  configure ata 'data = 1\nparity = 1' 'method = "auto"' "$sata_disk" "${scsi_disks[0]}"
  echo 'method = "none"' >> "$ARCHIVEFS_CONFIG"
  echo 1 > $trace/events/libata/ata_qc_issue/enable
  archivectl init > /dev/null
  start_daemon
  expect "$(disks_say power_method) $(disks_say power)" "ata none active"
  cp /run/one $mnt/
  archivectl flush > /dev/null
  expect_failure 'still active' archivectl sleep
  grep -q cmd=ATA_CMD_CHK_POWER $trace/trace
  grep -q cmd=ATA_CMD_STANDBYNOW1 $trace/trace

  step "ata: a disk in doubt is started before it is read"
  : > $trace/trace
  forget_data
  cmp /run/one $mnt/one
  archivectl scrub --all
  grep -q cmd=ATA_CMD_VERIFY $trace/trace
  stop_daemon
}

count_kernel_errors() { dmesg | grep -ciE 'I/O error|EXT4-fs (error|warning)|exception Emask' || true; }

test_kernel_log() {
  local disk=${scsi_disks[0]}
  step "the kernel logged no I/O error"
  expect "$(count_kernel_errors)" 0
  step "it does log one for a read from a stopped disk"
  sg_start --readonly --stop "/dev/$disk"
  expect_failure 'Input/output error' dd if="/dev/$disk" of=/dev/null count=1 iflag=direct
  (($(count_kernel_errors) > 0))
}

: > /run/daemon.log
step "Linux $(uname -r): making file systems"
prepare_disks
test_scsi_stop
test_outside_start
test_without_standby scsi
test_without_standby auto
test_ata
test_kernel_log
step "The tests passed."
