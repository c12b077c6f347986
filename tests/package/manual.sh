# shellcheck shell=bash
# For tests that follow the manual on an installed system. They read the installed pages, so what
# they run is what a user is told to type.

manual=$(dirname "$(command -v archivefs)")/../share/doc/archivefs

# code_in PAGE HEADING [NUMBER]: the indented blocks under that heading, or one of them.
code_in() {
  awk -v heading="$2" -v number="${3-}" '
    /^#/ { inside = substr($0, index($0, " ") + 1) == heading }
    inside && /^    / {
      if (!in_block) block++
      in_block = 1
      if (number == "" || block == number) { print substr($0, 5); found = 1 }
      next
    }
    { in_block = 0 }
    END { exit !found }' "$manual/$1"
}

# follow PAGE HEADING [NUMBER]: runs them, up to the first that fails.
follow() {
  code_in "$@" > /tmp/commands
  bash -eux /tmp/commands
}

# The README from just after the installation. No pool on loop devices satisfies `doctor`, which
# says so with exit code 3.
follow_readme() {
  code_in README.md 'A real pool' |
    sed '1,/^apt install/d; s/^archivectl doctor/& || test $? = 3/' > /tmp/commands
  bash -eux /tmp/commands
}

# expect ACTUAL EXPECTED
expect() {
  [[ $1 == "$2" ]] && return
  echo "line ${BASH_LINENO[0]}: expected '$2', but found '$1'" >&2
  return 1
}

# exit_code COMMAND...
exit_code() {
  local code=0
  "$@" >&2 || code=$?
  echo $code
}

# as_user NAME COMMAND...
as_user() {
  local user=$1
  shift
  setpriv --reuid "$user" --regid "$user" --init-groups --reset-env "$@"
}
