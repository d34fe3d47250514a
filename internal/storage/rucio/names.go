package rucio

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// A file's name in Rucio, its logical name, must be unique in its scope, and may have only letters, digits and ".-_/".
// So a job's file is stored as "<dataset>/<path>", and each byte of the path that is not allowed is written as "--" and two
// hexadecimal digits. For example, "a b.txt" in the dataset "run" becomes "run/a--20b.txt".

var escapeSequence = regexp.MustCompile(`--[0-9A-F]{2}`)

// logicalName returns the name in Rucio of a file that is saved to a dataset.
func logicalName(dataset, path string) string {
	name := []byte(dataset + "/")
	for i := range len(path) {
		if needsEscape(path, i) {
			name = fmt.Appendf(name, "--%02X", path[i])
		} else {
			name = append(name, path[i])
		}
	}
	return string(name)
}

// needsEscape reports whether the byte at index i must be escaped. A hyphen is kept only if a plain byte follows it,
// so that the hyphen can never be mistaken for the start of an escape sequence.
func needsEscape(path string, i int) bool {
	if path[i] == '-' {
		isLast := i == len(path)-1
		return isLast || !isPlain(path[i+1])
	}
	return !isPlain(path[i])
}

func isPlain(char byte) bool {
	isLetter := ('a' <= char && char <= 'z') || ('A' <= char && char <= 'Z')
	isDigit := '0' <= char && char <= '9'
	return isLetter || isDigit || char == '.' || char == '_' || char == '/'
}

// localPath is the reverse of logicalName. A name that logicalName cannot have made was chosen by someone else.
// Such a name is not unescaped, and loses only a leading "<dataset>/" and a leading slash.
func localPath(dataset, logical string) string {
	relative, inDataset := strings.CutPrefix(logical, dataset+"/")
	path := escapeSequence.ReplaceAllStringFunc(relative, unescape)
	if inDataset && logicalName(dataset, path) == logical {
		return path
	}
	return strings.TrimPrefix(relative, "/")
}

func unescape(sequence string) string {
	char, _ := strconv.ParseUint(strings.TrimPrefix(sequence, "--"), 16, 8) // The pattern matches only two valid digits.
	return string([]byte{byte(char)})
}
