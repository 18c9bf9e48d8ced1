# Text as a line of roff.
function escaped(text,    result, i, letter) {
  result = text ~ /^[.']/ ? "\\&" : ""
  for (i = 1; i <= length(text); i++) {
    letter = substr(text, i, 1)
    result = result (letter == "\\" ? "\\e" : letter == "-" ? "\\-" : letter)
  }
  return result
}

function trimmed(text) {
  sub(/^ +/, "", text)
  sub(/ +$/, "", text)
  return text
}
