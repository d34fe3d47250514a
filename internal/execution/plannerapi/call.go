package plannerapi

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"regexp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// call is one request, and what is known of its caller.
type call struct {
	*http.Request
	w    http.ResponseWriter
	user identity.Identity
	// proved is who another part of the planner says that they are.
	proved *identity.Identity
	// base is the planner's URL as the caller knows it.
	base string
	site string
	// read is its body, once that has been read. remote is set while it is relayed.
	read   []byte
	remote Remote
	// forFiles says that it is one of the many that moving files takes.
	forFiles bool
}

func (c *call) ident() string { return c.PathValue("ident") }

func (c *call) body() ([]byte, error) {
	if c.read != nil {
		return c.read, nil
	} else if c.ContentLength > yamldoc.MaxBytes {
		return nil, yamldoc.TooLarge()
	}
	body, err := io.ReadAll(http.MaxBytesReader(c.w, c.Body, yamldoc.MaxBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, yamldoc.TooLarge()
	} else if err != nil {
		return nil, fault.New(fault.Invalid, "the body could not be read: %v", err)
	}
	c.read = body
	return body, nil
}

func (c *call) query() (params, error) {
	p := params{}
	return p, p.add(c.URL.RawQuery)
}

var formStart = regexp.MustCompile(`^[\w.%+-]+=`)

// formOrDocument reads a call that may carry either. The parameters include the query's.
// A form is known by its look as well as its type, because curl labels every body as one.
func (c *call) formOrDocument() (p params, _ []byte, err error) {
	if p, err = c.query(); err != nil {
		return nil, nil, err
	}
	body, err := c.body()
	if err != nil || len(body) == 0 {
		return p, nil, err
	}
	switch kind, attributes, _ := mime.ParseMediaType(c.Header.Get("Content-Type")); {
	case kind == "multipart/form-data":
		return p, nil, p.addParts(multipart.NewReader(bytes.NewReader(body), attributes["boundary"]))
	case (kind == document.FormType || kind == "") && formStart.Match(body):
		return p, nil, p.add(strings.TrimRight(string(body), "\r\n"))
	}
	return p, body, nil
}
