package rucio

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"sync"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/web"
)

const tokenHeader = "X-Rucio-Auth-Token"

type jsonObject = map[string]any

// serverClient calls the REST API of a Rucio server. It uses the user's token, or signs in with the user's password.
type serverClient struct {
	transport http.RoundTripper
	endpoint  string
	account   string
	keys      document.StorageKeys

	// tokenMutex guards token. It is held during a sign-in, so that parallel calls sign in only once.
	tokenMutex sync.Mutex
	token      string
}

func newServerClient(transport http.RoundTripper, spec document.StorageSpec) *serverClient {
	return &serverClient{
		transport: transport,
		endpoint:  spec.Endpoint,
		account:   spec.Account,
		keys:      spec.Keys,
		token:     spec.Keys.Token,
	}
}

// call sends a request, with body as JSON unless it is nil, and returns the body of the reply.
// If the server refuses the token, the request is sent once more, after a new sign-in if there is a password.
func (c *serverClient) call(ctx context.Context, method, route string, body any) ([]byte, error) {
	// application/x-json-stream is Rucio's type for a list that has one JSON value on each line.
	call := web.Call{
		Method: method,
		URL:    c.endpoint + route,
		Header: []string{"Accept", "application/json, application/x-json-stream"},
	}
	if body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			return nil, retry.Final(err)
		}
		call.Body = web.BytesBody(encoded)
		call.Header = append(call.Header, "Content-Type", "application/json")
	}

	token, err := c.tokenOtherThan(ctx, "")
	if err != nil {
		return nil, err
	}
	reply, err := c.send(ctx, call, token)
	if web.StatusOf(err) != http.StatusUnauthorized {
		return reply, err
	}

	token, err = c.tokenOtherThan(ctx, token)
	if err != nil {
		return nil, err
	}
	return c.send(ctx, call, token)
}

func (c *serverClient) send(ctx context.Context, call web.Call, token string) ([]byte, error) {
	client := web.Client{Transport: c.transport, Sign: web.HeaderSigner(c.endpoint, tokenHeader, token)}
	reply, _, err := client.Read(ctx, call)
	return reply, err
}

// tokenOtherThan returns the current token. If the current token equals unusable, it first signs in to get a new token.
// So with an empty unusable, it signs in only if there is no token yet.
// Without a user name it cannot sign in, and always returns the token that the user gave.
func (c *serverClient) tokenOtherThan(ctx context.Context, unusable string) (string, error) {
	c.tokenMutex.Lock()
	defer c.tokenMutex.Unlock()
	if c.keys.Username == "" || c.token != unusable {
		return c.token, nil
	}
	if !outbound.IsSecureURL(c.endpoint) {
		return "", web.ErrUnencrypted
	}

	c.token = "" // If the sign-in fails, the next call tries it again.
	client := web.Client{Transport: c.transport, Sign: web.HeaderSigner(c.endpoint, "X-Rucio-Password", c.keys.Password)}
	_, header, err := client.Read(ctx, web.Call{
		URL:    c.endpoint + "/auth/userpass",
		Header: []string{"X-Rucio-Account", c.account, "X-Rucio-Username", c.keys.Username},
	})
	if err != nil {
		return "", err
	}
	c.token = header.Get(tokenHeader)
	return c.token, nil
}

// isException reports whether the server has refused a call with the Rucio exception of that name.
// The server is written in Python, and the JSON body of a refusal names the class of its exception.
func isException(err error, name string) bool {
	reply, found := errors.AsType[*web.StatusError](err)
	return found && strings.Contains(reply.Body, `"`+name+`"`)
}
