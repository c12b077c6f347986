# shellcheck shell=bash
# Completion for archivectl and archivefs. The words come from the program's own --help.

# Prints the verbs and the options in a help text.
_archivefs_words() {
  sed -nE '
    /^Verbs:/,/^$/s/^  ([a-z][a-z-]*).*/\1/p
    s/^  ((-[a-zA-Z], ?)?--?[a-z][a-z-]*).*/\1/p' <<< "$1" | tr ', ' '\n'
}

_archivefs() {
  local command=("${1/#\~\//$HOME/}") current=$2 previous=$3 help word words
  COMPREPLY=()
  help=$("${command[@]}" --help 2> /dev/null) || return
  for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $word != -- ]] || return 0
    if [[ $word == [a-z]* ]] && _archivefs_words "$help" | grep -qxF -- "$word"; then
      command+=("$word")
      help=$("${command[@]}" --help 2> /dev/null)
    fi
  done

  # With no reply, bash offers file names. That suits operands, and the values of options.
  if [[ $previous =~ ^-[a-z-]+$ ]] &&
    grep -qE -- "^  (-[a-z],)?$previous(,--[a-z-]+)? [A-Z]" <<< "$help"; then
    return
  fi
  words=$(_archivefs_words "$help")
  [[ $current == -* ]] || words=$(sed '/^-/d' <<< "$words")
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _archivefs archivectl archivefs
