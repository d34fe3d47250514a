package httpapi

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/yamldoc"
)

// Format is a way to write a document. Its value is the last word of its media types,
// such as "yaml" for both application/yaml and text/x-yaml.
type Format string

// The formats that a caller can ask for. Documents can be written in all but HTML.
const (
	YAML Format = "yaml"
	JSON Format = "json"
	XML  Format = "xml"
	HTML Format = "html"
)

// PlainText is the content type of a reply in plain text.
const PlainText = "text/plain; charset=utf-8"

// Prefers returns the format that the request's Accept header ranks highest.
// If the header names none of the formats, it returns formats[0].
func (c *Call) Prefers(formats ...Format) Format {
	best := formats[0]
	bestRank := 0.0

	accept := strings.Join(c.Request.Header.Values("Accept"), ",")
	for item := range strings.SplitSeq(accept, ",") {
		format, rank := parseAcceptItem(item)
		if rank > bestRank && slices.Contains(formats, format) {
			best = format
			bestRank = rank
		}
	}
	return best
}

// parseAcceptItem reads one item of an Accept header, such as "application/json;q=0.5". The rank is q, which is 1 (the highest) by default.
func parseAcceptItem(item string) (format Format, rank float64) {
	mediaType, attributes, _ := mime.ParseMediaType(item)
	lastWordStart := strings.LastIndexAny(mediaType, "/+-") + 1
	format = Format(mediaType[lastWordStart:])

	rank, err := strconv.ParseFloat(attributes["q"], 64)
	if err != nil {
		return format, 1
	}
	return format, rank
}

// Reply sends a document as YAML, or as JSON if the caller prefers that.
func (c *Call) Reply(status int, doc any) error {
	return c.ReplyAs(c.Prefers(YAML, JSON), status, doc)
}

// ReplyAs sends a document in the given format.
func (c *Call) ReplyAs(format Format, status int, doc any) error {
	if format == XML {
		return c.send(status, "text/xml; charset=utf-8", XML, doc)
	}
	return c.send(status, "application/"+string(format), format, doc)
}

// ReplyXML sends a document as XML, with the status 200.
func (c *Call) ReplyXML(doc any) error {
	return c.ReplyAs(XML, http.StatusOK, doc)
}

// ReplyText sends plain text, with the status 200.
func (c *Call) ReplyText(text string) error {
	return c.Write(http.StatusOK, PlainText, []byte(text))
}

// Created sends the document of a new resource, and the resource's URL in the Location header.
func (c *Call) Created(location string, doc any) error {
	c.Writer.Header().Set("Location", location)
	return c.Reply(http.StatusCreated, doc)
}

// SeeOther redirects the caller to a URL. It returns nil, so that a handler can end with it.
func (c *Call) SeeOther(location string) error {
	c.Writer.Header().Set("Location", location)
	return c.ReplyEmpty(http.StatusSeeOther)
}

// ReplyEmpty sends a reply without a body. It returns nil, so that a handler can end with it.
func (c *Call) ReplyEmpty(status int) error {
	c.Writer.WriteHeader(status)
	return nil
}

// Write sends a body as it is. It returns nil, so that a handler can end with it.
func (c *Call) Write(status int, contentType string, body []byte) error {
	c.Writer.Header().Set("Content-Type", contentType)
	c.Writer.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.Writer.WriteHeader(status)
	_, _ = c.Writer.Write(body) // This fails only if the caller has gone, and then nobody can be told.
	return nil
}

func (c *Call) send(status int, contentType string, format Format, doc any) error {
	body, err := encode(format, doc)
	if err != nil {
		return fmt.Errorf("write the reply as %s: %w", format, err)
	}
	c.Writer.Header().Set("Vary", "Accept")
	return c.Write(status, contentType, body)
}

func encode(format Format, doc any) ([]byte, error) {
	switch format {
	case YAML:
		return yamldoc.Marshal(doc)
	case XML:
		return EncodeXML(doc, "  ")
	default:
		body, err := json.Marshal(doc)
		if err != nil {
			return nil, err
		}
		return append(body, '\n'), nil
	}
}

// EncodeXML returns a whole XML document, with its header and a newline at its end.
func EncodeXML(doc any, indent string) ([]byte, error) {
	body, err := xml.MarshalIndent(doc, "", indent)
	if err != nil {
		return nil, err
	}
	return slices.Concat([]byte(xml.Header), body, []byte("\n")), nil
}
