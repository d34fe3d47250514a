package web

import (
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
)

// ErrUnencrypted means that a call was not made, because it would have sent a credential without encryption.
var ErrUnencrypted = retry.Final(errors.New("its credentials would cross the network unencrypted; use https"))

// HeaderSigner returns a function for Client.Sign. It sets a header on requests to the origin of serviceURL, and on no others.
// If value is empty, it does nothing.
func HeaderSigner(serviceURL, name, value string) func(*http.Request) error {
	return func(r *http.Request) error {
		if value == "" || !SameOrigin(serviceURL, r.URL) {
			return nil
		}
		if !outbound.IsSecureURL(serviceURL) {
			return ErrUnencrypted
		}
		r.Header.Set(name, value)
		return nil
	}
}

// SameOrigin reports whether other has the same scheme, host and port as serviceURL.
func SameOrigin(serviceURL string, other *url.URL) bool {
	service, err := url.Parse(serviceURL)
	if err != nil {
		return false
	}
	return service.Scheme == other.Scheme &&
		strings.EqualFold(service.Hostname(), other.Hostname()) &&
		portOf(service) == portOf(other)
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func portOf(address *url.URL) string {
	if port := address.Port(); port != "" {
		return port
	}
	return defaultPorts[address.Scheme]
}

// Authorization returns the value of the Authorization header for a token, or for a user name and a password.
// It returns an empty string if the keys have neither.
func Authorization(keys document.StorageKeys) string {
	switch {
	case keys.Token != "":
		return "Bearer " + keys.Token
	case keys.Username != "":
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(keys.Username+":"+keys.Password))
	default:
		return ""
	}
}
