package executable

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base32"
	"strings"
)

// Access says how a browser reaches one interactive job, and provides the secrets that keep other people out.
//
// The zero Access has no secrets. It is used for the launch that a runner sees, because secrets are for the agent alone.
type Access struct {
	// JobToken is the job's own secret, from which Secret derives all other secrets.
	JobToken string
	// Origins is the URL of the reverse proxy that leads browsers to jobs, with * in place of the job's Host,
	// as in https://*.notebooks.example.org. It is empty if there is no proxy.
	Origins string
}

// secretBytes is the length of a secret before it is encoded. In base32 these are 32 characters, which fit one label of a host name.
const secretBytes = 20

// Secret returns the job's secret for one purpose. It reveals neither the job's token nor its ident.
// purpose is any fixed word. Each word gives a different secret.
func (a Access) Secret(purpose string) string {
	if a.JobToken == "" {
		return ""
	}
	mac := hmac.New(sha256.New, []byte(a.JobToken))
	mac.Write([]byte(purpose))
	return strings.ToLower(base32.StdEncoding.EncodeToString(mac.Sum(nil)[:secretBytes]))
}

// Host returns the first label of the job's host name. Other people can see it on the network, so it is no password.
func (a Access) Host() string { return a.Secret("host") }

// Secure reports whether browsers reach the job over HTTPS.
func (a Access) Secure() bool { return strings.HasPrefix(a.Origins, "https:") }

// Origin returns the scheme, host and port at which a browser reaches a job whose agent listens at agentAddress.
func (a Access) Origin(agentAddress string) string {
	if a.Origins == "" {
		return "http://" + agentAddress
	}
	return strings.Replace(a.Origins, "*", a.Host(), 1)
}
