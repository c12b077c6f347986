#!/bin/bash
# enclosure_hook.sh ROOT on|off: attaches or detaches a loop device for each ROOT/*.img. The images
# trade devices each time, as real disks may trade names.
set -euo pipefail
cd "$1"
[[ ! -e hang-$2 ]] || sleep 600
[[ ! -e fail-$2 ]] || { echo "the PDU does not answer" >&2 && exit 1; }

images=(*.img)
if [[ $2 == on ]]; then
  [[ -e off ]] || exit 0
  turn=$(grep -c on switches || true)
  # As with a PDU, the disks appear only after the command has returned.
  for i in "${!images[@]}"; do
    sleep 0.2
    losetup --find "${images[(i + turn + 1) % ${#images[@]}]}"
  done > /dev/null 2>&1 &
  rm off
else
  for image in "${images[@]}"; do
    for device in $(losetup --noheadings --output NAME --associated "$image"); do
      ! findmnt --source "$device" > /dev/null || echo "violation" >> switches
      losetup --detach "$device"
    done
  done
  touch off
fi
echo "$2" >> switches
