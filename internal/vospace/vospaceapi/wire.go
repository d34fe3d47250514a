package vospaceapi

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
)

// This file reads requests and writes replies in the VOSpace's own ways: its documents are XML, and its errors are
// plain text that starts with the name of a fault.

// nodePath returns the path of the node that a call names, in its query or else in its URL's path.
func nodePath(c *httpapi.Call) (vos.Path, error) {
	query := c.Request.URL.Query()
	if query.Has(vos.PathParameter) {
		return vos.Parse("/" + query.Get(vos.PathParameter))
	}
	return vos.Parse("/" + c.Request.PathValue("path"))
}

// readParams returns the parameters of a call's query together with those of a form, which may be nil.
func readParams(c *httpapi.Call, form []byte) (httpapi.Params, error) {
	params, err := httpapi.ParseParams(c.Request.URL.RawQuery + "&" + strings.TrimSpace(string(form)))
	if err != nil {
		return nil, vos.InvalidArgument.New("%v", err)
	}
	return params, nil
}

// maxDocumentMiB is far above the size of a node with all the properties that it can have.
const maxDocumentMiB = 1

func readBody(c *httpapi.Call) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(c.Writer, c.Request.Body, maxDocumentMiB<<20))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, fault.New(fault.OverLimit,
			"a document is limited to %d MiB; a file's bytes go to the endpoint that a transfer gives", maxDocumentMiB)
	}
	if err != nil {
		return nil, vos.InvalidArgument.New("the body could not be read: %v", err)
	}
	return body, nil
}

func decodeXML(body []byte, doc any) error {
	if err := vos.Decode(body, doc); err != nil {
		return vos.InvalidArgument.New("the body is not the XML document that this route takes: %v", err)
	}
	return nil
}

// replyXML sends a document with the status 200.
func replyXML(c *httpapi.Call, doc any) error {
	return writeXML(c, http.StatusOK, doc)
}

// writeXML sends a document. It indents by one space, which the estimate in maxListedBytes allows for.
func writeXML(c *httpapi.Call, status int, doc any) error {
	body, err := httpapi.EncodeXML(doc, " ")
	if err != nil {
		return fmt.Errorf("write the reply as XML: %w", err)
	}
	return c.Write(status, "text/xml; charset=utf-8", body)
}

// statusByFault has the HTTP status of each fault. A fault that is not listed has the status 400.
var statusByFault = map[vos.FaultName]int{
	vos.PermissionDenied:  http.StatusForbidden,
	vos.NodeNotFound:      http.StatusNotFound,
	vos.ContainerNotFound: http.StatusNotFound,
	vos.DuplicateNode:     http.StatusConflict,
	vos.NodeBusy:          http.StatusConflict,
	vos.TransferFailed:    http.StatusGone,
	vos.ChecksumMismatch:  http.StatusPreconditionFailed,
	vos.QuotaExceeded:     http.StatusRequestEntityTooLarge,
}

// writeError answers a call with the VOSpace fault that best describes an error.
func (s *Service) writeError(c *httpapi.Call, err error) {
	refusal, isFault := errors.AsType[*vos.Fault](err)
	switch {
	case isFault:
		status, listed := statusByFault[refusal.Name]
		if !listed {
			status = http.StatusBadRequest
		}
		writeFault(c, status, refusal.Name, refusal.Detail)
	case fault.CodeOf(err) == fault.OverLimit:
		writeFault(c, http.StatusRequestEntityTooLarge, vos.InvalidArgument, fault.TextOf(err))
	case fault.CodeOf(err) == fault.Unavailable:
		writeFault(c, http.StatusServiceUnavailable, vos.InternalFault, fault.TextOf(err))
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		writeFault(c, http.StatusInsufficientStorage, vos.InternalFault, "the planner's disk is full")
	default:
		// If the caller has hung up, that is the likely cause of the error, and is not worth a line in the log.
		if c.Context().Err() == nil {
			s.Log.ErrorContext(c.Context(), "a call failed", "method", c.Request.Method, "route", c.Request.Pattern, "error", err)
		}
		writeFault(c, http.StatusInternalServerError, vos.InternalFault, httpapi.InternalErrorDetail)
	}
}

func writeFault(c *httpapi.Call, status int, name vos.FaultName, detail string) {
	_ = c.Write(status, httpapi.PlainText, []byte(string(name)+": "+detail+"\n")) // Write never fails.
}

func writeWrongMethod(w http.ResponseWriter, allowed string) {
	http.Error(w, string(vos.OperationNotSupported)+": this route takes "+allowed, http.StatusMethodNotAllowed)
}
