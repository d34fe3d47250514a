// Package outbound is the one way in which the planner calls an address that a user has named.
package outbound

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"
)

// Policy says which addresses may be reached. Public ones always may.
type Policy struct {
	// Loopback allows this machine. It is for a server whose one user owns the machine.
	Loopback bool `json:"loopback"`
	// Networks are the private networks that the operator allows.
	Networks []netip.Prefix `json:"networks"`
}

// special are the ranges, beyond those that package netip knows, that are not the public internet.
var special = prefixes(
	"0.0.0.0/8",      // "this network"
	"100.64.0.0/10",  // carrier-grade NAT, and some clouds' metadata
	"192.0.0.0/24",   // protocol assignments
	"198.18.0.0/15",  // benchmarking
	"240.0.0.0/4",    // reserved
	"::/96",          // IPv4-compatible
	"64:ff9b:1::/48", // local NAT64
	"2001::/32",      // Teredo, which embeds an IPv4 address
	"2002::/16",      // 6to4, likewise
	"fec0::/10",      // site-local
)

var nat64 = netip.MustParsePrefix("64:ff9b::/96")

func prefixes(texts ...string) []netip.Prefix {
	all := make([]netip.Prefix, len(texts))
	for i, text := range texts {
		all[i] = netip.MustParsePrefix(text)
	}
	return all
}

// Check says why an address may not be reached, if it may not.
func (p Policy) Check(addr netip.Addr) error {
	addr = addr.Unmap().WithZone("")
	if nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	contains := func(network netip.Prefix) bool { return network.Contains(addr) }
	public := addr.IsGlobalUnicast() && !addr.IsPrivate() && !slices.ContainsFunc(special, contains)
	if public || p.Loopback && addr.IsLoopback() || slices.ContainsFunc(p.Networks, contains) {
		return nil
	}
	return &ForbiddenError{addr}
}

// ForbiddenError is the refusal of an address.
type ForbiddenError struct {
	Addr netip.Addr
}

func (e *ForbiddenError) Error() string {
	return fmt.Sprintf("%s is not a public address, so the planner may not connect to it; the operator can allow it with --allow-net", e.Addr)
}

// CheckHost is Check for a host, with or without a port, as far as that needs no name lookup.
func (p Policy) CheckHost(host string) error {
	if addr, ok := literal(host); ok {
		return p.Check(addr)
	}
	return nil
}

// IsLoopback reports whether a host, with or without a port, is this machine by its very name.
func IsLoopback(host string) bool {
	addr, ok := literal(host)
	return ok && addr.Unmap().IsLoopback()
}

// SafeURL reports whether nobody can read or change what travels to a URL: it is https, or on this machine.
func SafeURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Host != "" && (u.Scheme == "https" || u.Scheme == "http" && IsLoopback(u.Host))
}

func literal(host string) (_ netip.Addr, ok bool) {
	name := (&url.URL{Host: host}).Hostname()
	if strings.EqualFold(name, "localhost") {
		name = "127.0.0.1"
	}
	addr, err := netip.ParseAddr(name)
	return addr, err == nil
}

// Transport returns a transport that checks the address that it really connects to,
// after the name lookup and on every redirect.
func (p Policy) Transport() http.RoundTripper {
	return guard{policy: p, direct: newTransport(p.control, nil), proxied: newTransport(nil, http.ProxyFromEnvironment)}
}

func (p Policy) control(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	return p.Check(target.Addr())
}

func newTransport(control func(string, string, syscall.RawConn) error, proxy func(*http.Request) (*url.URL, error)) *http.Transport {
	return &http.Transport{
		Proxy:                 proxy,
		DialContext:           (&net.Dialer{Timeout: 15 * time.Second, Control: control}).DialContext,
		ForceAttemptHTTP2:     true,
		TLSHandshakeTimeout:   15 * time.Second,
		ResponseHeaderTimeout: time.Minute,
		MaxIdleConnsPerHost:   32, // files move many at a time
		IdleConnTimeout:       30 * time.Second,
	}
}

type guard struct {
	policy          Policy
	direct, proxied *http.Transport
}

func (g guard) RoundTrip(r *http.Request) (*http.Response, error) {
	if proxy, err := g.proxied.Proxy(r); proxy == nil && err == nil {
		return g.direct.RoundTrip(r)
	}
	if err := g.policy.checkName(r.Context(), r.URL.Hostname()); err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	return g.proxied.RoundTrip(r)
}

// checkName is the best that can be done when the operator's proxy makes the connection.
// A name that only the proxy can resolve is left to the proxy's own rules.
func (p Policy) checkName(ctx context.Context, name string) error {
	addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	for _, addr := range addrs {
		if err := p.Check(addr); err != nil {
			return err
		}
	}
	return nil
}

// Lasting reports whether a call has failed for a reason that another try would meet again.
func Lasting(err error) bool {
	name, _ := errors.AsType[*net.DNSError](err)
	return errors.As(err, new(*ForbiddenError)) || errors.As(err, new(*tls.CertificateVerificationError)) || name != nil && name.IsNotFound
}
