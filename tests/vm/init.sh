#!/bin/busybox sh
# shellcheck shell=dash
# The first process of the guest that tools/in-vm boots.
[ $$ = 1 ] || exit 1
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
ln -s /proc/self/fd /dev/fd
for module in /modules/*; do
  case $module in
    *scsi_debug*) insmod "$module" add_host=6 per_host_store=1 dev_size_mb=96 ;;
    *) insmod "$module" ;;
  esac
done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /root
for directory in proc sys dev; do mount --bind /$directory /root/$directory; done
mount -t tmpfs run /root/run
cp /job /root/run/job
for _ in $(seq 30); do [ -b /dev/sdg ] || sleep 1; done

printf '\nvm-start\n'
# Through a pipe, so that the job does not take the console for a terminal.
{
  chroot /root /bin/bash /run/job 2>&1
  printf '\nvm-exit %d\n' $?
} | sed '/^vm-exit /q'
poweroff -nf
