# shellcheck shell=bash
# For tests that follow a guide. The directory `top` stands in for the machine's root.

# shellcheck source=tests/package/manual.sh
source "${BASH_SOURCE[0]%/*}/../package/manual.sh"
manual=${BASH_SOURCE[0]%/*}/../..
top=$PWD/top
export ARCHIVEFS_CONFIG=$top/etc/archivefs/pool.toml

set -E
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
trap '! mountpoint -q "$top/archive" || unmount_pool' EXIT

# Moves the absolute paths in its input below $top.
relocate() {
  sed -E "s#(^|[ \"'=])/(archive|etc|fast|mnt|srv|ssd|var)#\\1$top/\\2#g"
}

# follow GUIDE HEADING [NUMBER]: runs the commands under that heading, up to the first that fails.
follow() {
  code_in "docs/guides/$1" "${@:2}" | relocate > commands
  bash -eux commands
}

# new_disk PATH...: mounts an empty file system at each path.
new_disk() {
  for path; do mount --mkdir -t tmpfs -o size=256M disk "$top$path"; done
}

# move_disk FROM TO: mounts a disk at another path.
move_disk() {
  mount --mkdir --move "$top$1" "$top$2"
}

# pool_status FILTER: applies a filter of jq to the status.
pool_status() {
  archivectl --json status | jq -c "$1"
}

mount_pool() {
  archivefs "$ARCHIVEFS_CONFIG" "$top/archive"
}

# Returns once the daemon has closed the pool, which a command has to wait for.
unmount_pool() {
  umount "$top/archive"
  archivectl status > /dev/null || true
}

make_pool() {
  new_disk /ssd /mnt/d{1..6}
  mkdir "$top/archive"
  archivectl init --cache "$top/ssd/archive" --cache-size 32MiB --power-method none "$top"/mnt/d?
  sed -i 's/^method = .*/method = "emulated"\nspin_up_time = "1ms"/' "$ARCHIVEFS_CONFIG"
  mount_pool
  head -c 5M /dev/urandom > original
  cp original "$top/archive/file"
  archivectl flush
}

check_pool() {
  archivectl flush
  archivectl evict
  unmount_pool
  mount_pool
  cmp original "$top/archive/file"
  archivectl check
  archivectl status
}
