package local

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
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
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/process"
)

// listen returns the listener for users, and its URL.
func listen(ctx context.Context, c config.Config, log *slog.Logger) (_ net.Listener, base string, _ error) {
	if _, _, err := net.SplitHostPort(c.Listen); err != nil {
		return nil, "", fmt.Errorf("cannot listen on %q: write it like 127.0.0.1:8080", c.Listen)
	}
	switch public := !outbound.IsLoopback(c.Listen); {
	case public && !c.SignIn.Any():
		return nil, "", fmt.Errorf("will not listen on %q: with no sign-in, anyone who reached it could run code on this machine; "+
			"add --users HTPASSWD or --oidc-issuer URL, or listen on 127.0.0.1 and reach that through ssh -L", c.Listen)
	case (c.URL != "" && !outbound.IsLoopback(hostOf(c.URL)) || len(c.Proxies) > 0) && !c.SignIn.Any():
		return nil, "", errors.New("url and proxies are for a server that others reach, and that needs signin")
	case public && c.Certificate == "" && c.URL == "":
		log.Warn("credentials will cross the network unencrypted; set tls, or url to that of a proxy that has it")
	}
	var certificate tls.Certificate
	if c.Certificate != "" {
		var err error
		if certificate, err = tls.LoadX509KeyPair(c.Certificate, c.Key); err != nil {
			return nil, "", fmt.Errorf("tls: %w", err)
		}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.Listen)
	switch {
	case err != nil:
		return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
	case c.Certificate == "":
		return listener, "http://" + listener.Addr().String(), nil
	}
	return tls.NewListener(listener, &tls.Config{Certificates: []tls.Certificate{certificate}}), "https://" + listener.Addr().String(), nil
}

func hostOf(address string) string {
	u, _ := url.Parse(address) // which was checked when it was read
	return u.Host
}

// behind takes a caller's address from the X-Forwarded-For of the operator's proxies, and of nobody else.
func behind(proxies []netip.Prefix, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		peer, _ := netip.ParseAddrPort(r.RemoteAddr)
		for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
			addr, err := netip.ParseAddr(strings.TrimSpace(hop))
			if err != nil || !slices.ContainsFunc(proxies, func(n netip.Prefix) bool { return n.Contains(peer.Addr().Unmap()) }) {
				break
			}
			peer = netip.AddrPortFrom(addr, 0)
			r.RemoteAddr = peer.String()
		}
		next.ServeHTTP(w, r)
	})
}

// verifierOf refuses a password file that is unreadable now. Later changes to the file need no restart.
func verifierOf(c config.SignIn, log *slog.Logger) (*signin.Verifier, error) {
	settings := signin.Config{Issuers: c.Issuers, PasswordsKept: time.Second, Clock: time.Now, Log: log}
	if c.Htpasswd != "" {
		data, err := os.ReadFile(c.Htpasswd)
		if err != nil {
			return nil, fmt.Errorf(`the file of users: %w; make it with "htpasswd -cB FILE NAME"`, err)
		}
		if users, err := signin.ReadUsers(data); err != nil {
			return nil, fmt.Errorf("%s: %w", c.Htpasswd, err)
		} else if len(users) == 0 {
			log.Warn(c.Htpasswd + " has no user yet")
		}
		settings.Passwords = func(context.Context) ([]byte, error) { return os.ReadFile(c.Htpasswd) }
	}
	return signin.New(settings), nil
}

// checkIsolation refuses to have many users on an engine that cannot keep their jobs apart.
func checkIsolation(c config.Config, setup process.Setup) error {
	if gaps := setup.Gaps(); c.SignIn.Any() && !c.Runner.TrustUsers && len(gaps) > 0 {
		return fmt.Errorf("with sign-in, different users' jobs would share this machine, and they cannot be kept apart: %s. "+
			`Use Docker or Podman with "runner: {network: none}", or accept that with --trust-users`, strings.Join(gaps, "; "))
	}
	return nil
}

// keyFile returns a seal.Box's Key, which makes the file when it is first needed.
func keyFile(path string) func(context.Context) ([]byte, error) {
	return func(context.Context) ([]byte, error) {
		key, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			key = []byte(rand.Text() + rand.Text() + "\n")
			err = disk.Write(path, func(w io.Writer) error {
				_, err := w.Write(key)
				return err
			})
		}
		if key = bytes.TrimSpace(key); err == nil && len(key) < 32 {
			err = fmt.Errorf("%s must hold at least 32 random characters", path)
		}
		return key, err
	}
}

// appender opens its file for each write, so that the file can be rotated, and is made only when there is something to say.
type appender struct {
	path string
	log  *slog.Logger
}

func (a appender) Write(line []byte) (n int, _ error) {
	file, err := os.OpenFile(a.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err == nil {
		n, err = file.Write(line)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		a.log.Error("the audit log cannot be written", "error", err, "entry", string(line))
	}
	return n, err
}
