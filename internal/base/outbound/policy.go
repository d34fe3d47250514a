package outbound

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// Policy says which addresses the planner may connect to for a user. Public addresses are always allowed.
type Policy struct {
	// Loopback allows the addresses of this machine. It is for a server whose only user owns the machine.
	Loopback bool `json:"loopback"`
	// Networks are the private networks that the operator allows.
	Networks []netip.Prefix `json:"networks"`
}

// nonPublicNetworks are not part of the public internet, although package netip does not call them private.
var nonPublicNetworks = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),      // "this network"
	netip.MustParsePrefix("100.64.0.0/10"),  // carrier-grade NAT, and the metadata service of some clouds
	netip.MustParsePrefix("192.0.0.0/24"),   // protocol assignments
	netip.MustParsePrefix("198.18.0.0/15"),  // benchmarking
	netip.MustParsePrefix("240.0.0.0/4"),    // reserved
	netip.MustParsePrefix("::/96"),          // IPv4-compatible
	netip.MustParsePrefix("64:ff9b:1::/48"), // local NAT64
	netip.MustParsePrefix("2001::/32"),      // Teredo, which embeds an IPv4 address
	netip.MustParsePrefix("2002::/16"),      // 6to4, which embeds an IPv4 address
	netip.MustParsePrefix("fec0::/10"),      // site-local
}

// An address in nat64Network leads to the IPv4 address that follows the prefix.
var nat64Network = netip.MustParsePrefix("64:ff9b::/96")

// ForbiddenError is the refusal of an address. It has a type of its own so that callers can find it inside the errors
// of an HTTP client, show its text alone, and not retry.
type ForbiddenError struct {
	Addr netip.Addr
}

func (e *ForbiddenError) Error() string {
	const advice = "the operator can allow it with --allow-net"
	return fmt.Sprintf("%s is not a public address, so the planner may not connect to it; %s", e.Addr, advice)
}

// Check returns a ForbiddenError if the policy does not allow an address.
func (p Policy) Check(addr netip.Addr) error {
	// Reduce the address to its plain form: ::ffff:10.0.0.1 becomes 10.0.0.1, and a suffix like %eth0 is dropped.
	addr = addr.Unmap().WithZone("")
	if nat64Network.Contains(addr) {
		ipv4 := addr.AsSlice()[nat64Network.Bits()/8:]
		addr = netip.AddrFrom4([4]byte(ipv4))
	}

	if isPublic(addr) || inAnyNetwork(addr, p.Networks) {
		return nil
	}
	if p.Loopback && addr.IsLoopback() {
		return nil
	}
	return &ForbiddenError{Addr: addr}
}

func isPublic(addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.IsPrivate() && !inAnyNetwork(addr, nonPublicNetworks)
}

func inAnyNetwork(addr netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}

// CheckHost checks a host, with or without a port, if it is an IP address or "localhost".
// It looks up no names, so any other name passes. GuardedTransport checks such a name when it connects.
func (p Policy) CheckHost(host string) error {
	addr, isAddress := parseHost(host)
	if !isAddress {
		return nil
	}
	return p.Check(addr)
}

// IsLoopback reports whether a host, with or without a port, is "localhost" or a loopback address. It looks up no names.
func IsLoopback(host string) bool {
	addr, isAddress := parseHost(host)
	return isAddress && addr.Unmap().IsLoopback()
}

// IsSecureURL reports whether nobody else can read or change what is sent to a URL.
// That is so for https, and for http to this machine.
func IsSecureURL(text string) bool {
	parsed, err := url.Parse(text)
	if err != nil {
		return false
	}
	switch parsed.Scheme {
	case "https":
		return parsed.Host != ""
	case "http":
		return IsLoopback(parsed.Host)
	default:
		return false
	}
}

// parseHost returns the address of a host, with or without a port. It returns false if the host needs a name lookup.
func parseHost(host string) (netip.Addr, bool) {
	hostname := (&url.URL{Host: host}).Hostname()
	if strings.EqualFold(hostname, "localhost") {
		hostname = "127.0.0.1"
	}
	addr, err := netip.ParseAddr(hostname)
	return addr, err == nil
}
