#!/bin/bash
# Runs a script in a small root in memory, where `cmake --install` has just run.
#
#   installed_root.sh BUILD_DIRECTORY SCRIPT
#
# The root has this machine's /usr read-only, an empty /etc/fstab, the users alice and bob, and six
# empty disks. The script has the functions of tests/package/manual.sh. All that it mounts or starts
# ends with it.
set -euo pipefail
[[ $$ == 1 ]] || exec unshare --mount --pid --fork --kill-child "$0" "$@"
readonly package=${0%/*}/../package
# shellcheck source=tests/package/disks.sh
source "$package/disks.sh"

mkdir -p root
mount -t tmpfs -o mode=755 root root
cd root
mkdir -p dev etc/security home/{alice,bob} images mnt old proc run sys usr var/lib
mkdir -m 1777 tmp
mount --bind -o ro /usr usr
mount -t tmpfs -o mode=755 local usr/local
mount -t proc proc proc
mount -t sysfs -o ro sys sys
for name in bin lib lib64; do ln -s usr/$name $name; done
# As on some other distributions, there is no /sbin/mount.fuse.
mkdir sbin

cp -a /etc/{alternatives,groff,ld.so.cache,manpath.config,mke2fs.conf} etc
ln -s /proc/self/mounts etc/mtab
touch etc/fstab etc/fuse.conf
printf '%s\n' root:x:0:0::/: alice:x:1001:1001::/home/alice: bob:x:1002:1002::/home/bob: > etc/passwd
printf '%s\n' root:x:0: alice:x:1001: bob:x:1002: > etc/group
chown 1001:1001 home/alice
chown 1002:1002 home/bob

cp -a /dev/{fuse,null,urandom,zero} dev
chmod 666 dev/fuse
ln -s /proc/self/fd dev/fd
attach_disks images
for i in "${!loops[@]}"; do cp -a "${loops[i]}" "dev/${disk_names[i]}"; done
link_labels dev

DESTDIR=$PWD cmake --install "$1" --prefix /usr/local > /dev/null
cp "$package/manual.sh" .

# Unlike chroot, this lets go of the copies of other tests' mounts.
pivot_root . old
export PATH=/usr/local/bin:/usr/bin:/usr/sbin
hash -r
umount --lazy /old
unset ARCHIVEFS_CONFIG
bash -Eeuo pipefail -c "source /manual.sh; trap 'echo \"failed: \$BASH_COMMAND\" >&2' ERR; $2"
