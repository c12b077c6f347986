# shellcheck shell=bash
# Shared by the scripts in this directory.

source_dir=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

# Prints the comment at the top of the calling script.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "$0"
}

wrong_usage() {
  usage >&2
  exit 2
}

# install_packages SET...: installs what is missing of those sets in packages.txt.
install_packages() {
  local set package missing=() as_root=()
  if ! command -v dpkg-query > /dev/null; then
    echo "This is not Debian. Going on, in the hope that what tools/packages.txt lists is here." >&2
    return
  fi
  while read -r set package; do
    [[ -n $set && " $* " == *" $set "* ]] || continue
    # shellcheck disable=SC2016  # The field is dpkg's.
    [[ $(dpkg-query -W -f '${db:Status-Status} ' "$package" 2> /dev/null) =~ (^| )installed ]] ||
      missing+=("$package")
  done < "$source_dir/tools/packages.txt"
  ((${#missing[@]} > 0)) || return 0

  echo "Installing ${missing[*]}"
  if ((EUID != 0)); then
    command -v sudo > /dev/null || die "as root, run: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  # One unreachable source fails the update, though the others may have all that is needed.
  "${as_root[@]}" apt-get update || echo "Going on with the package lists as they are." >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install --yes --no-install-recommends "${missing[@]}"
  # The tests start an smbd of their own, on the loopback interface. Debian's would listen on all.
  if [[ " ${missing[*]} " == *' samba '* && -d /run/systemd/system ]]; then
    "${as_root[@]}" systemctl disable --now smbd nmbd samba-ad-dc
  fi
}

# configure DIRECTORY [CMAKE_OPTION...]
# A new directory gets Ninja. An existing one keeps its generator, since CMake then ignores the
# variable.
configure() {
  local generator="Unix Makefiles"
  if command -v ninja > /dev/null; then generator=Ninja; fi
  CMAKE_GENERATOR=${CMAKE_GENERATOR:-$generator} \
    cmake -S "$source_dir" -B "$1" --log-level=WARNING "${@:2}"
}

# build_target DIRECTORY TARGET [CMAKE_OPTION...]
build_target() {
  configure "$1" "${@:3}"
  cmake --build "$1" --parallel "$(nproc)" --target "$2"
}

# build DIRECTORY [CMAKE_OPTION...]
build() {
  build_target "$1" all "${@:2}"
}

# copy_source DIRECTORY: the tree as it is now, without its history and its builds.
copy_source() {
  tar -C "$source_dir" --exclude=./.git --exclude='./build*' -c . | tar -C "$1" -x
}
