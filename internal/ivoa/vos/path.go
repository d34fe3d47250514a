// Package vos is the vocabulary of IVOA VOSpace 2.1: paths, faults and XML documents.
// Our service and our client both speak it.
package vos

import (
	"maps"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/execplan/execplan/internal/base/fault"
)

// Scheme starts the URI of a node.
const Scheme = "vos://"

// Limits of a path.
const (
	MaxNameBytes = 255
	MaxPathBytes = 2048
	MaxDepth     = 64
)

// The reserved names. As the last of a destination, they ask the service to choose a name, or to discard the node.
const (
	Auto = ".auto"
	Null = ".null"
)

// Path is the names that lead from the root to a node.
type Path []string

// CheckName says why no node can have a name, if none can.
func CheckName(name string) error {
	switch {
	case name == "", name == ".", name == "..", name == Auto, name == Null, strings.ContainsAny(name, "/\x00"):
		return InvalidURI.New("%s cannot be the name of a node", fault.Quote(name))
	case !utf8.ValidString(name):
		return InvalidURI.New("the name %s is not UTF-8", fault.Quote(name))
	case len(name) > MaxNameBytes:
		return InvalidURI.New("the name %s is longer than the limit of %d bytes", fault.Quote(name), MaxNameBytes)
	}
	return nil
}

// Parse reads a path as it is, or else a node's URI, in which the names are percent-encoded.
func Parse(text string) (Path, error) {
	rest, isURI := strings.CutPrefix(text, Scheme)
	if isURI {
		_, rest, _ = strings.Cut(rest, "/")
	}
	p := Path(strings.FieldsFunc(rest, func(r rune) bool { return r == '/' }))
	for i := range p {
		if isURI {
			p[i] = Unescape(p[i])
		}
		if err := CheckName(p[i]); err != nil && (i < len(p)-1 || p[i] != Auto && p[i] != Null) {
			return nil, err
		}
	}
	if len(p) > MaxDepth || len(p.String()) > MaxPathBytes {
		return nil, InvalidURI.New("the path is past the limit of %d names and %d bytes", MaxDepth, MaxPathBytes)
	}
	return p, nil
}

// Unescape takes a name that is not validly encoded as it is. Some clients encode nothing.
func Unescape(name string) string {
	if plain, err := url.PathUnescape(name); err == nil {
		return plain
	}
	return name
}

// Authority returns that of a node's URI, with "~" for either of the standard's separators.
func Authority(uri string) string {
	authority, _, _ := strings.Cut(strings.TrimPrefix(uri, Scheme), "/")
	return strings.ReplaceAll(authority, "!", "~")
}

// ServiceOf returns the identifier in a registry of the service whose nodes have an authority.
func ServiceOf(authority string) string { return "ivo://" + strings.ReplaceAll(authority, "~", "/") }

func (p Path) String() string { return "/" + strings.Join(p, "/") }

// Escaped returns the path as a URL has it. That of the root is empty.
func (p Path) Escaped() string {
	var text strings.Builder
	for _, name := range p {
		text.WriteString("/" + strings.ReplaceAll(url.QueryEscape(name), "+", "%20"))
	}
	return text.String()
}

// PathParameter may repeat a URL's path in its query, and then counts instead. It is for a
// gateway that decodes paths before it passes them on, so that "%" and "+" would be read twice.
const PathParameter = "path"

// URL returns where the node is under an endpoint, with a query that may be nil.
func (p Path) URL(endpoint string, query url.Values) string {
	all := url.Values{}
	maps.Copy(all, query)
	if strings.ContainsAny(p.String(), "%+") {
		all.Set(PathParameter, p.String())
	}
	return strings.TrimSuffix(endpoint+p.Escaped()+"?"+all.Encode(), "?")
}

// URI returns the node's identifier in the service of an authority.
func (p Path) URI(authority string) string { return Scheme + authority + p.Escaped() }

// Name returns the last name, which the root lacks.
func (p Path) Name() string { return strings.Join(p[len(p.Parent()):], "") }

// Parent returns the path of the node's container. The root is its own.
func (p Path) Parent() Path { return p[:max(len(p)-1, 0)] }

// Join returns the path of a node under this one. relative may have several names, or be ".".
func (p Path) Join(relative string) Path {
	if relative == "." {
		return p
	}
	return slices.Concat(p, strings.Split(relative, "/"))
}

// Within reports whether the node is another, or lies under it.
func (p Path) Within(other Path) bool {
	return len(p) >= len(other) && slices.Equal(p[:len(other)], other)
}
