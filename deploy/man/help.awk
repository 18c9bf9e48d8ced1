# Turns the output of --help into roff. `mode` is one of:
#   options  a program's options, under their headings
#   keys     the same, as keys of the configuration file
#   known    prints nothing, and notes the options
#   command  a subcommand, without the options that were noted

function flush(    name, rest) {
  if (tag == "") return
  name = tag
  sub(/ .*/, "", name)
  rest = substr(tag, length(name) + 1)
  sub(/ (Excludes|Needs):.*/, "", rest)
  tag = ""
  if (mode == "known") known[name, text] = 1
  if ((name, text) in known) return
  if (mode == "keys") {
    if (name ~ /--(help|version|config|check)$/) return
    sub(/^.*--/, "", name)
    sub(/ REQUIRED/, "", rest)
    rest = " =" (rest == "" ? " true|false" : rest)
  }
  if (heading != "" && heading != "Options" && mode != "command") print ".SS " escaped(heading)
  heading = ""
  gsub(/,/, ", ", name)
  print ".TP\n\\fB" escaped(name) "\\fR" escaped(rest) "\n" escaped(text)
}

FNR == 1 { summary = $0; heading = ""; listing = 0; next }
/^Usage: / && mode == "command" { print ".SS " escaped(substr($0, 8)) "\n" escaped(summary) "." }
/^[^ ]/ || /^$/ {
  flush()
  if ($0 == "") next
  listing = /:$/ && !/^(Subcommands|Example)/
  heading = substr($0, 1, length($0) - 1)
  next
}
!listing { next }
/^  [^ ]/ {
  flush()
  tag = substr($0, 3)
  text = ""
  if (match(tag, /  +/)) {
    text = substr(tag, RSTART + RLENGTH)
    tag = substr(tag, 1, RSTART - 1)
  } else if (match(tag, / [A-Z][a-z]* [a-z]/)) {
    # The option fills its column, so a single space precedes the text.
    text = substr(tag, RSTART + 1)
    tag = substr(tag, 1, RSTART - 1)
  }
  next
}
{ text = trimmed(text " " trimmed($0)) }
END { flush() }
