package client

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/request"
)

// This file keeps credentials from crossing a network unencrypted, and from following a redirect.

const maxRedirects = 10

// checkRedirect follows a redirect only for a GET with no Authorization header.
// Any other call may hold a credential, in its header or in its body.
func checkRedirect(_ *http.Request, via []*http.Request) error {
	first := via[0]
	mayHoldCredential := first.Header.Get("Authorization") != "" || first.Method != http.MethodGet
	if mayHoldCredential || len(via) >= maxRedirects {
		return http.ErrUseLastResponse
	}
	return nil
}

// authorize adds the client's Authorization header, if it has one, to a request.
func (c *Client) authorize(r *http.Request) error {
	if c.Authorization == nil {
		return nil
	}
	header, err := c.Authorization(r.Context())
	if err != nil {
		return err
	}
	if header == "" {
		return nil
	}

	if !outbound.IsSecureURL(c.URL) {
		return c.unencryptedError()
	}
	r.Header.Set("Authorization", header)
	return nil
}

// checkRequestSafeToSend refuses a job's request that holds a credential, if others could read it on its way.
func (c *Client) checkRequestSafeToSend(text []byte) error {
	if outbound.IsSecureURL(c.URL) || c.InProcess {
		return nil
	}
	reading, err := request.Read(text)
	// Credentials are looked for before err is checked. A request with mistakes may have been read far enough to show a credential.
	if request.HasSecrets(reading.Request) || len(reading.Request.Authentication) > 0 {
		return c.unencryptedError()
	}
	return err
}

// credentialPattern matches the YAML or JSON keys, and the XML element, that may hold a credential.
var credentialPattern = regexp.MustCompile(`(?i)(password|token|secret\w*|headers)["']?\s*:|<header\b`)

// CheckSafeToSend refuses a document that seems to hold a credential, if others could read it on its way.
// It is for the documents that the client cannot parse: pipes, stages and workflows.
func (c *Client) CheckSafeToSend(text []byte) error {
	if outbound.IsSecureURL(c.URL) {
		return nil
	}
	// With the zero bytes removed, the pattern also matches text in UTF-16.
	withoutZeros := bytes.ReplaceAll(text, []byte{0}, nil)
	if credentialPattern.Match(withoutZeros) {
		return c.unencryptedError()
	}
	return nil
}

func (c *Client) unencryptedError() error {
	return fmt.Errorf("will not send a credential to %s, since anyone on the way could read it; use https", c.URL)
}
