package client_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/testkit"
)

func TestNoCredentialCrossesTheNetworkUnencrypted(t *testing.T) {
	c := testkit.Must(client.New("http://planner.example.org"))
	c.HTTP = &http.Client{Transport: http.NewFileTransport(http.Dir(t.TempDir()))} // which connects to nothing
	if _, err := c.Plan(t.Context(), []byte("executable: {spec: {image: a, login: {username: b, password: c}}}")); err == nil || !strings.Contains(err.Error(), "will not send") {
		t.Errorf("in a request: got %v", err)
	}
	c.Authorization = func(context.Context) (string, error) { return "Bearer abc", nil }
	if _, err := c.Quota(t.Context()); err == nil || !strings.Contains(err.Error(), "will not send a credential") {
		t.Errorf("got %v", err)
	}
}
