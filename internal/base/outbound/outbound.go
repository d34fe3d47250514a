// Package outbound makes the HTTP transports with which the planner calls other servers. There are two sorts.
//
// An address that a user has named must be called through Policy.GuardedTransport, which refuses private addresses,
// so that a user cannot reach the operator's own network through the planner.
//
// An address from the operator's configuration is trusted, and is called through OperatorTransport.
package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"
)

const (
	// These limit the time to connect, and separately the time for the TLS handshake.
	guardedConnectTimeout  = 15 * time.Second
	operatorConnectTimeout = 10 * time.Second

	// guardedResponseTimeout limits the wait for the headers of a response.
	guardedResponseTimeout = time.Minute
	idleConnectionTimeout  = 30 * time.Second

	// maxIdleConnectionsPerHost is high because many files move, or many calls are made, at one time.
	maxIdleConnectionsPerHost = 32
)

// OperatorTransport returns a transport for addresses that the operator has configured. It may connect to any address.
// responseTimeout limits the wait for the headers of a response.
func OperatorTransport(responseTimeout time.Duration) http.RoundTripper {
	transport := newTransport(&net.Dialer{Timeout: operatorConnectTimeout}, responseTimeout)
	transport.Proxy = http.ProxyFromEnvironment
	return transport
}

// GuardedTransport returns a transport for addresses that users have named. It checks the address that it really connects to,
// after the name lookup and on every redirect.
func (p Policy) GuardedTransport() http.RoundTripper {
	direct := newTransport(&net.Dialer{Timeout: guardedConnectTimeout, Control: p.checkDial}, guardedResponseTimeout)

	// The proxy is the one that HTTP_PROXY or HTTPS_PROXY names. It belongs to the operator and often has a private address,
	// so connections to it are not checked.
	proxied := newTransport(&net.Dialer{Timeout: guardedConnectTimeout}, guardedResponseTimeout)
	proxied.Proxy = http.ProxyFromEnvironment

	return guardedTransport{policy: p, direct: direct, proxied: proxied}
}

// newTransport returns a transport that uses no proxy.
func newTransport(dialer *net.Dialer, responseTimeout time.Duration) *http.Transport {
	return &http.Transport{
		DialContext:           dialer.DialContext,
		ForceAttemptHTTP2:     true,
		TLSHandshakeTimeout:   dialer.Timeout,
		ResponseHeaderTimeout: responseTimeout,
		MaxIdleConnsPerHost:   maxIdleConnectionsPerHost,
		IdleConnTimeout:       idleConnectionTimeout,
	}
}

// checkDial is the Control function of a net.Dialer, which calls it with the resolved address just before it connects.
func (p Policy) checkDial(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	return p.Check(target.Addr())
}

// guardedTransport applies a Policy, whether a request goes directly or through the proxy that the environment names.
type guardedTransport struct {
	policy  Policy
	direct  *http.Transport
	proxied *http.Transport
}

func (g guardedTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	// If the proxy's setting is malformed, the proxied transport reports that below.
	proxy, err := g.proxied.Proxy(r)
	needsNoProxy := err == nil && proxy == nil
	if needsNoProxy {
		return g.direct.RoundTrip(r)
	}

	if err := g.policy.checkResolved(r.Context(), r.URL.Hostname()); err != nil {
		if r.Body != nil {
			_ = r.Body.Close() // A RoundTripper must close the body, even when it fails.
		}
		return nil, err
	}
	return g.proxied.RoundTrip(r)
}

// checkResolved checks every address that a host name resolves to. No better check is possible when the operator's proxy
// makes the connection. A name that only the proxy can resolve is left to the proxy's own rules.
func (p Policy) checkResolved(ctx context.Context, hostname string) error {
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", hostname)
	for _, addr := range addrs {
		if err := p.Check(addr); err != nil {
			return err
		}
	}
	return nil
}

// IsPermanent reports whether a call has failed for a reason that a retry cannot change:
// a forbidden address, a bad certificate, or a name that does not exist.
func IsPermanent(err error) bool {
	if _, forbidden := errors.AsType[*ForbiddenError](err); forbidden {
		return true
	}
	if _, badCertificate := errors.AsType[*tls.CertificateVerificationError](err); badCertificate {
		return true
	}
	lookupErr, lookupFailed := errors.AsType[*net.DNSError](err)
	return lookupFailed && lookupErr.IsNotFound
}
