package yamldoc

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/execplan/execplan/internal/base/fault"
)

// Fields is a mapping whose keys the calling code knows in advance. The document may have the keys in any letter case,
// and the caller asks for them in lower case.
type Fields struct {
	// mapping is the value that was opened.
	mapping Value
	fields  []field
	// requested lists the names that the caller has asked for, whether the document has them or not.
	requested []string
	// nested is the mapping that Open returned last.
	nested *Fields
}

type field struct {
	// name is the normalized key.
	name  string
	value Value
	read  bool
}

// Fields opens v as a mapping. An absent value opens as an empty mapping. Keys that start with "x-" are ignored.
func (v Value) Fields() *Fields {
	opened := &Fields{mapping: v}
	v.doc.mappings = append(v.doc.mappings, opened)
	if !v.expect(mappingKind) {
		return opened
	}

	seen := map[string]bool{}
	for _, entry := range v.node.entries {
		name := normalize(entry.key)
		overridden := entry.merged && seen[name] // A key from a merge (<<) gives way to an earlier one, in any letter case.
		if isExtension(name) || overridden {
			continue
		}
		seen[name] = true
		opened.fields = append(opened.fields, field{name: name, value: v.child(entry)})
	}
	return opened
}

// Get returns the value of a key that may be spelled as any of names. It records an issue if the mapping has the key twice.
// If the mapping lacks the key, the result is an absent Value whose path ends in the first name.
func (f *Fields) Get(names ...string) Value {
	f.requested = append(f.requested, names...)

	found := Value{doc: f.mapping.doc, Path: keyPath(f.mapping.Path, names[0]), line: f.mapping.line}
	for i := range f.fields {
		field := &f.fields[i]
		if !slices.Contains(names, field.name) {
			continue
		}
		field.read = true

		value := field.value
		// Messages spell the key in lower case. After Flatten, parentPath still says where the user put the key.
		value.Path = keyPath(value.parentPath, field.name)
		if found.node != nil {
			value.Fail("duplicate key; %s on line %d says the same thing", found.Path, found.line)
			continue
		}
		found = value
	}
	return found
}

// Open opens the mapping under a key. If the user has put a key of that inner mapping into the outer mapping by mistake,
// the issue about the unknown key says where the key belongs.
func (f *Fields) Open(name string) *Fields {
	f.nested = f.Get(name).Fields()
	return f.nested
}

// Flatten moves the keys of the mapping under name into this mapping, so that Get finds them at either level.
func (f *Fields) Flatten(name string) {
	nested := f.Get(name).Fields()
	f.fields = append(f.fields, nested.fields...)
	nested.fields = nil
}

// Has reports whether the mapping has a key. It does not mark the key as read.
func (f *Fields) Has(name string) bool {
	return slices.ContainsFunc(f.fields, func(field field) bool { return field.name == name })
}

// Empty reports whether the mapping has no keys.
func (f *Fields) Empty() bool { return len(f.fields) == 0 }

// MarkAllRead marks every key as read, so that no key is reported as unknown. It is for a mapping that is refused as a whole.
func (f *Fields) MarkAllRead() {
	for i := range f.fields {
		f.fields[i].read = true
	}
}

// adviceFor tells the user what they may have meant by an unknown key.
func (f *Fields) adviceFor(name string) string {
	if f.nested != nil && slices.Contains(f.nested.requested, name) {
		return "it belongs inside " + f.nested.mapping.Path
	}
	return Suggest(name, f.requested)
}

// maxComparedBytes bounds the time that it takes to compare an unknown word with the known words.
const maxComparedBytes = 80

// Suggest returns a phrase for a message, which names the known word that is most like an unknown word.
func Suggest(word string, known []string) string {
	if len(known) == 0 {
		return "none is known here"
	}
	word = fault.Truncate(word, maxComparedBytes)
	nearest := slices.MinFunc(known, func(a, b string) int {
		return cmp.Compare(wordDistance(word, a), wordDistance(word, b))
	})
	return fmt.Sprintf("the nearest known name is %q", nearest)
}

func wordDistance(word, candidate string) int {
	// If one word is part of the other, the candidate is a better guess than its edit distance says.
	if strings.Contains(candidate, word) || strings.Contains(word, candidate) {
		return 1
	}
	return levenshtein.ComputeDistance(word, candidate)
}

// normalize returns the form in which keys and words are compared.
func normalize(word string) string { return strings.ToLower(strings.TrimSpace(word)) }

// isExtension reports whether a key is one that users may add for their own purposes, such as to hold a YAML anchor (&name).
func isExtension(key string) bool { return strings.HasPrefix(normalize(key), "x-") }
