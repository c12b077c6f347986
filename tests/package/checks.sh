#!/bin/bash
# The steps of tools/test-package, which run inside its container. Each builds on those before it.
#
#   checks.sh STEP
set -euxo pipefail
# shellcheck source=tests/package/manual.sh
source "${0%/*}/manual.sh"
# shellcheck source=tests/package/disks.sh
source "${0%/*}/disks.sh"

readonly tree=/usr/share/doc
readonly password=only-for-this-test

unit_property() {
  systemctl show --value --property "$2" "$1"
}

eventually() {
  local _
  for _ in {1..120}; do
    if "$@"; then return; fi
    sleep 0.5
  done
  return 1
}

has_logged() {
  [[ -n $(journalctl --quiet --boot --identifier archivefs --grep "$@") ]]
}

# From here on, contents can only come from the data disks.
make_cold() {
  archivectl flush
  archivectl evict
  eventually umount /archive
  mount /archive
}

tree_reads_back() {
  archivectl evict || (($? == 3))
  diff -r --no-dereference /srv/original /archive/tree
}

units_are_valid() {
  expect "$(systemd-analyze verify archivefs@pool.service archivefs-scrub@pool.{service,timer} 2>&1
    echo $?)" 0
}

readme() {
  link_labels /dev
  follow_readme
  systemctl is-active archivefs-scrub@pool.timer
  eventually has_logged 'mounted .* on /archive'
}

main_job() {
  cp -a $tree /srv/original
  rsync -a /srv/original/ /archive/tree/
  make_cold
  tree_reads_back
}

# The daemon is held still for a moment, so that a command which does not wait returns too soon.
unmounting_waits() {
  local unmount daemon
  for unmount in 'umount /archive' 'systemctl stop archive.mount'; do
    daemon=$(pgrep --newest --exact archivefs)
    kill -STOP "$daemon"
    { sleep 2 && kill -CONT "$daemon"; } &
    $unmount
    # SQLite removes its WAL after the last commit.
    test ! -e /var/lib/archivefs/catalog.db-wal
    wait $!
    mount /archive
  done
  [[ $(unit_property archive.mount Before) == *smbd.service* ]]
}

# The SQLite of Debian 13 reads a long value in parts of pages, which must be verified too.
damaged_xattr() {
  local value
  value=$(printf %02000dSOUND-VALUE%01500d 0 0)
  mkdir -p /srv/rot/{d1,d2,d3,mnt}
  cd /srv/rot
  printf '%s\n' "pool.cache = ['$PWD/cache1', '$PWD/cache2']" "pool.cache_size = '64MiB'" \
    "power.method = 'none'" > pool.toml
  printf "[[disk]]\npath = '%s'\ncapacity = '1GiB'\n" "$PWD"/d? >> pool.toml
  archivectl -c pool.toml init
  archivefs pool.toml mnt
  touch mnt/file
  setfattr --name user.long --value "$value" mnt/file
  umount mnt

  damage_and_mount cache1
  expect "$(getfattr --only-values --name user.long mnt/file)" "$value"
  umount mnt
  damage_and_mount cache2
  expect "$(exit_code getfattr --name user.long mnt/file)" 1
  umount mnt
  rm -r /srv/rot
}

# The marker must occur once. A second match would damage a page that the mount may need.
damage_and_mount() {
  expect "$(grep --text --only-matching SOUND-VALUE "$1/catalog.db")" SOUND-VALUE
  sed -i s/SOUND-VALUE/WRONG-VALUE/ "$1/catalog.db"
  archivefs pool.toml mnt
}

backup_guide() {
  useradd --create-home alice
  export BORG_PASSPHRASE=$password RESTIC_PASSWORD=$password
  follow docs/guides/backing-up.md rsync
  follow docs/guides/backing-up.md tar
  follow docs/guides/backing-up.md borg
  follow docs/guides/backing-up.md restic
  make_cold
  diff -r /home /tmp/restored
  tar --compare -f /archive/home.tar -C /
  borg check --verify-data /archive/borg
  restic -r /archive/restic check --read-data
}

# over_smb USER PROGRAM ARGUMENT...
over_smb() {
  "$2" //127.0.0.1/archive --user "$1%$password" "${@:3}"
}

all_acls() {
  local name
  for name in tree tree/open tree/open/text tree/closed; do over_smb alice smbcacls $name; done
  getfacl --recursive --absolute-names /archive/shared
}

samba() {
  local before
  useradd bob
  code_in docs/guides/sharing.md Samba 1 >> /etc/samba/smb.conf
  printf '%s\n' $password $password | follow docs/guides/sharing.md Samba 2
  printf '%s\n' $password $password | smbpasswd -a bob

  mkdir -p /tmp/in/tree/open /tmp/out
  cp -rL /usr/share/common-licenses '/tmp/in/tree/licences é'
  head -c 20M /dev/urandom > /tmp/in/tree/closed
  echo text > /tmp/in/tree/open/text
  over_smb alice smbclient -c 'mkdir tree; mkdir tree/open'
  over_smb alice smbcacls tree/open --set \
    'ACL:alice:ALLOWED/OI|CI/FULL,ACL:bob:ALLOWED/OI|CI/READ'
  over_smb alice smbclient -c 'lcd /tmp/in; recurse; prompt; mput tree'
  over_smb alice smbcacls tree/closed --set ACL:alice:ALLOWED/0/FULL
  before=$(all_acls)

  systemctl stop smbd
  make_cold
  systemctl start smbd
  over_smb alice smbclient -c 'lcd /tmp/out; recurse; prompt; mget tree'
  diff -r /tmp/in /tmp/out
  expect "$(all_acls)" "$before"
  # The first file inherited bob's entry.
  getfacl /archive/shared/tree/open/text | grep '^user:bob:r'
  over_smb bob smbclient -c 'get tree/open/text /tmp/for-bob'
  expect "$(exit_code over_smb bob smbclient -c 'get tree/closed /tmp/for-bob')" 1
  expect "$(exit_code as_user bob cat /archive/shared/tree/closed)" 1
  systemctl disable --now smbd
}

# In a container, systemd passes over the lines of fstab that name a device. It mounts them from
# any other place.
slow_down_a_disk() {
  local i
  mkdir /disks /etc/systemd/system/mnt-d4.mount.d
  for i in "${!disk_names[@]}"; do
    ln -s "/dev/${disk_names[i]}" "/disks/$((i + 1))"
  done
  sed -i -E 's|^LABEL=archive(.*) 2$|/disks/\1 0|' /etc/fstab
  printf '%s\n' '[Unit]' DefaultDependencies=no '[Service]' Type=oneshot 'ExecStart=sleep 8' \
    > /etc/systemd/system/late.service
  printf '%s\n' '[Unit]' {Wants,After}=late.service > /etc/systemd/system/mnt-d4.mount.d/late.conf
  # Not synced: the shutdown must commit it.
  echo 'last words' > /archive/last
}

waited_for_the_disk() {
  local disk pool
  disk=$(unit_property mnt-d4.mount ActiveEnterTimestampMonotonic)
  pool=$(unit_property "$1" InactiveExitTimestampMonotonic)
  ((0 < disk && disk <= pool))
  systemctl is-active "$1"
  tree_reads_back
}

fstab_waited_for_the_disk() {
  waited_for_the_disk archive.mount
  expect "$(cat /archive/last)" 'last words'
}

scrub_passes() {
  systemctl start archivefs-scrub@pool
}

switch_to_the_service() {
  sed -i '/fuse.archivefs/d' /etc/fstab
  rm /disks/2
  mkdir /etc/systemd/system/archivefs@pool.service.d
  code_in docs/guides/creating-a-pool.md 'As a service' 2 \
    > /etc/systemd/system/archivefs@pool.service.d/override.conf
  umount /archive
  systemctl daemon-reload
  follow docs/guides/creating-a-pool.md 'As a service' 1
  tree_reads_back
}

service_waited_for_the_disk() {
  systemctl is-failed mnt-d2.mount
  waited_for_the_disk archivefs@pool
  eventually has_logged 'mounted .* on /archive' --priority info..info
  eventually has_logged d2 --priority warning
}

scrub_tells_of_the_missing_disk() {
  expect "$(exit_code systemctl start archivefs-scrub@pool)" 1
  expect "$(unit_property archivefs-scrub@pool ExecMainStatus)" 3
}

service_outlives_a_crash() {
  systemctl kill --signal KILL archivefs@pool
  eventually has_restarted
  tree_reads_back
}

has_restarted() {
  [[ $(unit_property archivefs@pool NRestarts) == 1 ]] && systemctl is-active archivefs@pool
}

pool_files() {
  find /etc/archivefs /var/lib/archivefs /mnt -type f -exec cksum {} + | sort
}

removal() {
  local before
  systemctl disable --now archivefs@pool archivefs-scrub@pool.timer
  expect "$(unit_property archivefs@pool Result)" success
  expect "$(findmnt --types fuse.archivefs)" ''
  before=$(pool_files)
  if [[ -e /install_manifest.txt ]]; then
    xargs rm < /install_manifest.txt
  else
    apt-get purge --yes archivefs
  fi
  expect "$(find /usr -name 'archive[fc]*' -type f)" ''
  expect "$(find /usr -name '*mount.fuse.archivefs*')" ''
  expect "$(pool_files)" "$before"
}

"$1"
