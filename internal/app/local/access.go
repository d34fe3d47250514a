package local

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/process"
)

// listen opens the listener for users, and returns it with its URL.
func listen(ctx context.Context, c config.Config, log *slog.Logger) (listener net.Listener, baseURL string, err error) {
	if err := checkExposure(c, log); err != nil {
		return nil, "", err
	}
	tlsConfig, err := loadTLS(c)
	if err != nil {
		return nil, "", err
	}

	listener, err = new(net.ListenConfig).Listen(ctx, "tcp", c.Listen)
	if err != nil {
		return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
	}
	address := listener.Addr().String()
	if tlsConfig == nil {
		return listener, "http://" + address, nil
	}
	return tls.NewListener(listener, tlsConfig), "https://" + address, nil
}

// checkExposure refuses a planner that other machines could reach without signing in.
func checkExposure(c config.Config, log *slog.Logger) error {
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return fmt.Errorf("cannot listen on %q: write it like 127.0.0.1:8080", c.Listen)
	}

	isPublic := !outbound.IsLoopback(c.Listen)
	if isPublic && !c.SignIn.Enabled() {
		return fmt.Errorf("will not listen on %q: with no sign-in, anyone who reached it could run code on this machine; "+
			"add --users HTPASSWD or --oidc-issuer URL, or listen on 127.0.0.1 and reach that through ssh -L", c.Listen)
	}
	if isBehindProxy(c) && !c.SignIn.Enabled() {
		return errors.New("url and proxies are for a server that others reach, and that needs signin")
	}

	if isPublic && c.Certificate == "" && c.URL == "" {
		log.Warn("credentials will cross the network unencrypted; set tls, or url to that of a proxy that has it")
	}
	return nil
}

// isBehindProxy reports whether the configuration shows that other machines reach the planner, even if it listens only on loopback.
func isBehindProxy(c config.Config) bool {
	if len(c.Proxies) > 0 {
		return true
	}
	if c.URL == "" {
		return false
	}
	// Package config has checked that the URL parses.
	address, _ := url.Parse(c.URL)
	return !outbound.IsLoopback(address.Host)
}

// loadTLS returns nil if the operator has set no certificate.
func loadTLS(c config.Config) (*tls.Config, error) {
	if c.Certificate == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(c.Certificate, c.Key)
	if err != nil {
		return nil, fmt.Errorf("tls: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}}, nil
}

// trustProxies sets each request's RemoteAddr to the caller's own address, if the request came through the operator's proxies.
func trustProxies(proxies []netip.Prefix, next http.Handler) http.Handler {
	if len(proxies) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = callerAddress(r, proxies)
		next.ServeHTTP(w, r)
	})
}

// callerAddress follows X-Forwarded-For from its end, where each proxy adds the address from which it was called.
// It believes an entry only if one of the operator's proxies has added it, because a caller can write any header.
func callerAddress(r *http.Request, proxies []netip.Prefix) string {
	peer, err := netip.ParseAddrPort(r.RemoteAddr)
	if err != nil {
		return r.RemoteAddr
	}

	caller := r.RemoteAddr
	forwardedFor := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
	for _, entry := range slices.Backward(strings.Split(forwardedFor, ",")) {
		if !isInNetworks(peer.Addr(), proxies) {
			break
		}
		address, err := netip.ParseAddr(strings.TrimSpace(entry))
		if err != nil {
			break
		}
		peer = netip.AddrPortFrom(address, 0)
		caller = peer.String()
	}
	return caller
}

func isInNetworks(address netip.Addr, networks []netip.Prefix) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(address.Unmap()) })
}

// passwordCacheTime is how long the password file is used before it is read again. So a change to it needs no restart.
const passwordCacheTime = time.Second

// newVerifier returns nil if the operator has set up no sign-in. It refuses a password file that cannot be read.
func newVerifier(c config.SignIn, log *slog.Logger) (*signin.Verifier, error) {
	settings := signin.Config{
		Issuers:         c.Issuers,
		PasswordsMaxAge: passwordCacheTime,
		Clock:           time.Now,
		Log:             log,
	}
	if c.Htpasswd != "" {
		if err := checkPasswordFile(c.Htpasswd, log); err != nil {
			return nil, err
		}
		settings.Passwords = func(context.Context) ([]byte, error) { return os.ReadFile(c.Htpasswd) }
	}
	return signin.New(settings), nil
}

func checkPasswordFile(path string, log *slog.Logger) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf(`the file of users: %w; make it with "htpasswd -cB FILE NAME"`, err)
	}
	users, err := signin.ReadUsers(data)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}

	if len(users) == 0 {
		log.Warn(path + " has no user yet")
	}
	return nil
}

// checkIsolation refuses to have several users on an engine that cannot keep their jobs apart.
func checkIsolation(c config.Config, setup process.Setup) error {
	if !c.SignIn.Enabled() || c.Runner.TrustUsers {
		return nil
	}
	gaps := setup.IsolationGaps()
	if len(gaps) == 0 {
		return nil
	}
	return fmt.Errorf("with sign-in, different users' jobs would share this machine, and they cannot be kept apart: %s. "+
		`Use Docker or Podman with "runner: {network: none}", or accept that with --trust-users`, strings.Join(gaps, "; "))
}
