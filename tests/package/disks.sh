# shellcheck shell=bash

# The names that the README gives its six disks.
readonly disk_names=(sdu sdv sdw sdx sdy sdz)

# attach_disks DIRECTORY: sets `loops` to six empty loop devices, whose images are in DIRECTORY. The
# kernel detaches each when this shell has ended and nothing has it mounted.
attach_disks() {
  local name loop holder
  loops=()
  for name in "${disk_names[@]}"; do
    truncate -s 512M "$1/$name.img"
    loop=$(losetup --find --show "$1/$name.img")
    # shellcheck disable=SC2034  # It only has to stay open.
    exec {holder}< "$loop"
    losetup --detach "$loop"
    loops+=("$loop")
  done
}

# link_labels DEV: the links that udev would make in that directory, once the disks are formatted.
link_labels() {
  local i
  mkdir -p "$1/disk/by-label"
  for i in "${!disk_names[@]}"; do
    ln -s "../../${disk_names[i]}" "$1/disk/by-label/archive$((i + 1))"
  done
}
