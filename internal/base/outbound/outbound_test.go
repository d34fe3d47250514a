package outbound_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/testkit"
)

// This test makes no connection. It only asks the policy about addresses.
func TestPolicy(t *testing.T) {
	policy := outbound.Policy{Networks: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	for allowed, hosts := range map[bool][]string{
		true: {"8.8.8.8", "[2606:4700::1]:443", "10.1.2.3:5000", "[::ffff:10.1.2.3]", "[64:ff9b::808:808]", "a-name.example.org"},
		false: {
			"127.0.0.1", "localhost:5000", "[::1]", "0.0.0.0", "[::]", "10.2.0.1", "172.16.0.1", "192.168.1.1",
			"169.254.169.254", "100.100.100.200", "224.0.0.1", "255.255.255.255",
			"[fd00:ec2::254]", "[fe80::1%25eth0]", "[::ffff:169.254.169.254]", "[64:ff9b::a9fe:a9fe]", "[2002:a9fe:a9fe::]", "[::7f00:1]",
		},
	} {
		for _, host := range hosts {
			if err := policy.CheckHost(host); (err == nil) != allowed {
				t.Errorf("%s: got %v, want allowed=%v", host, err, allowed)
			}
		}
	}

	local := outbound.Policy{Loopback: true}
	if local.CheckHost("127.9.9.9") != nil || local.CheckHost("169.254.169.254") == nil {
		t.Error("allowing loopback must allow that and nothing more")
	}
}

func TestTheTransportChecksWhereItReallyConnects(t *testing.T) {
	var reached atomic.Int32
	forbidden := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached.Add(1) }))
	listener, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		testkit.Missing(t, "the redirect check", "a second loopback address")
	}
	forbidden.Listener = listener
	forbidden.Start()
	defer forbidden.Close()
	allowed := httptest.NewServer(http.RedirectHandler(forbidden.URL, http.StatusFound))
	defer allowed.Close()

	get := func(policy outbound.Policy, url string) error {
		response, err := (&http.Client{Transport: policy.GuardedTransport()}).Get(url)
		if err == nil {
			err = response.Body.Close()
		}
		return err
	}
	onlyFirst := outbound.Policy{Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}
	for name, err := range map[string]error{
		"a redirect": get(onlyFirst, allowed.URL),
		"a name":     get(outbound.Policy{}, strings.Replace(allowed.URL, "127.0.0.1", "localhost", 1)),
	} {
		if err == nil || !strings.Contains(err.Error(), "--allow-net") || reached.Load() > 0 {
			t.Errorf("%s: got %v, want it refused before connecting", name, err)
		}
	}
	if err := get(outbound.Policy{Loopback: true}, allowed.URL); err != nil || reached.Load() != 1 {
		t.Errorf("got %v, want loopback reached where it is allowed", err)
	}
}

func TestTheOperatorsTransportIsNotGuardedAndHasAResponseTimeout(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/silent" {
			<-r.Context().Done()
		}
		w.WriteHeader(http.StatusNoContent)
	}))
	defer server.Close()

	client := &http.Client{Transport: outbound.OperatorTransport(time.Minute)}
	response, err := client.Get(server.URL)
	testkit.Check(t, err)
	testkit.Check(t, response.Body.Close())
	testkit.Equal(t, "the status", response.StatusCode, http.StatusNoContent)

	client = &http.Client{Transport: outbound.OperatorTransport(time.Millisecond)}
	response, err = client.Get(server.URL + "/silent")
	if err == nil {
		testkit.Check(t, response.Body.Close())
		t.Fatal("got a response from a silent server")
	}
	if !strings.Contains(err.Error(), "timeout awaiting response headers") || outbound.IsPermanent(err) {
		t.Errorf("got %v, want a timeout that may be retried", err)
	}
}
