# Turns the exported functions of C headers, and the comments above them, into roff.

function words(line) {
  sub(/^\/\*|^ \*/, "", line)
  sub(/\*\/$/, "", line)
  return trimmed(line)
}

FNR == 1 {
  name = FILENAME
  sub(/.*\/include\//, "", name)
  print ".SS " escaped(name)
}
/^\/\*/ { comment = "" }
/^\/\*|^ \*/ { comment = trimmed(comment " " words($0)); next }
/^FACTORD_API / { declaring = 1; declaration = "" }
declaring {
  declaration = declaration " " trimmed($0)
  if (!/;/) next
  declaring = 0
  sub(/^ FACTORD_API /, "", declaration)
  match(declaration, /factord_[a-z0-9_]*\(/)
  print ".PP\n" substr(declaration, 1, RSTART - 1) "\\fB" substr(declaration, RSTART, RLENGTH - 1) \
        "\\fR" escaped(substr(declaration, RSTART + RLENGTH - 1))
  if (comment != "") print ".RS\n" escaped(comment) "\n.RE"
}
{ comment = "" }
