// Package vos defines the paths, faults and XML documents of IVOA VOSpace 2.1.
// Both execplan's VOSpace service and its client use them.
//
// VOSpace is the standard for remote file storage. A node is a file, a folder or a link. Bytes move in a transfer:
// the client first asks the service where to send or fetch them, and then calls the URL that the service has named.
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

// The standard reserves these names. They may only end the path of a node that is to be made, as by a move or a copy.
const (
	// Auto asks the service to choose a name.
	Auto = ".auto"
	// Null asks the service to discard the node.
	Null = ".null"
)

func isReserved(name string) bool { return name == Auto || name == Null }

// Path is the list of names that lead from the root to a node. The path of the root is empty.
type Path []string

// CheckName returns an InvalidURI fault if no node can have this name.
func CheckName(name string) error {
	switch {
	case name == "", name == ".", name == "..", isReserved(name), strings.ContainsAny(name, "/\x00"):
		return InvalidURI.New("%s cannot be the name of a node", fault.Quote(name))
	case !utf8.ValidString(name):
		return InvalidURI.New("the name %s is not UTF-8", fault.Quote(name))
	case len(name) > MaxNameBytes:
		return InvalidURI.New("the name %s is longer than the limit of %d bytes", fault.Quote(name), MaxNameBytes)
	default:
		return nil
	}
}

// Parse reads a path or the URI of a node. In a URI the names are percent-encoded, and in a path they are not.
func Parse(text string) (Path, error) {
	names, isURI := strings.CutPrefix(text, Scheme)
	if isURI {
		_, names, _ = strings.Cut(names, "/") // The authority is not part of the path.
	}

	path := Path(strings.FieldsFunc(names, func(char rune) bool { return char == '/' }))
	for i := range path {
		if isURI {
			path[i] = Unescape(path[i])
		}
		isLast := i == len(path)-1
		if isLast && isReserved(path[i]) {
			continue
		}
		if err := CheckName(path[i]); err != nil {
			return nil, err
		}
	}

	if len(path) > MaxDepth || len(path.String()) > MaxPathBytes {
		return nil, InvalidURI.New("the path is past the limit of %d names and %d bytes", MaxDepth, MaxPathBytes)
	}
	return path, nil
}

// Unescape decodes a percent-encoded name. If the name is not validly encoded, Unescape returns it unchanged,
// because some clients encode nothing.
func Unescape(name string) string {
	decoded, err := url.PathUnescape(name)
	if err != nil {
		return name
	}
	return decoded
}

// Authority returns the part of a node's URI that names its service.
// The standard allows "!" or "~" as the separator inside an authority. The result always has "~".
func Authority(uri string) string {
	authority, _, _ := strings.Cut(strings.TrimPrefix(uri, Scheme), "/")
	return strings.ReplaceAll(authority, "!", "~")
}

// ServiceOf returns the identifier under which a registry knows the service of an authority.
// For example, example.org~vospace becomes ivo://example.org/vospace.
func ServiceOf(authority string) string {
	return "ivo://" + strings.ReplaceAll(authority, "~", "/")
}

// String returns the path with a leading slash, and with no encoding.
func (p Path) String() string { return "/" + strings.Join(p, "/") }

// Escaped returns the path percent-encoded, for use in a URL. For the root it returns "".
func (p Path) Escaped() string {
	var escaped strings.Builder
	for _, name := range p {
		escaped.WriteString("/")
		// QueryEscape encodes more characters than PathEscape does, but it writes a space as a plus sign.
		escaped.WriteString(strings.ReplaceAll(url.QueryEscape(name), "+", "%20"))
	}
	return escaped.String()
}

// PathParameter is a query parameter that repeats the node's path. The service prefers this parameter to the URL's own path.
// The parameter is needed behind a gateway that decodes paths before it passes them on, because "%" and "+" would then be decoded twice.
const PathParameter = "path"

// URL returns the URL of the node under an endpoint. query may be nil.
func (p Path) URL(endpoint string, query url.Values) string {
	parameters := url.Values{}
	maps.Copy(parameters, query)
	if strings.ContainsAny(p.String(), "%+") {
		parameters.Set(PathParameter, p.String())
	}

	address := endpoint + p.Escaped()
	if encoded := parameters.Encode(); encoded != "" {
		address += "?" + encoded
	}
	return address
}

// URI returns the node's identifier in the service that has this authority.
func (p Path) URI(authority string) string { return Scheme + authority + p.Escaped() }

// Name returns the last name of the path. For the root it returns "".
func (p Path) Name() string {
	if len(p) == 0 {
		return ""
	}
	return p[len(p)-1]
}

// Parent returns the path of the folder that holds the node. The root is its own parent.
func (p Path) Parent() Path {
	if len(p) == 0 {
		return p
	}
	return p[:len(p)-1]
}

// Join returns the path of a node under p. relative holds names separated by slashes, or "." for p itself. The names are not checked.
func (p Path) Join(relative string) Path {
	if relative == "." {
		return p
	}
	return slices.Concat(p, strings.Split(relative, "/"))
}

// Within reports whether p is the same as ancestor, or lies under it.
func (p Path) Within(ancestor Path) bool {
	return len(p) >= len(ancestor) && slices.Equal(p[:len(ancestor)], ancestor)
}
