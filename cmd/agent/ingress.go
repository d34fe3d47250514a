package main

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/agentapi"
)

func serveIngress(address string) error {
	planner := agentapi.Client{URL: os.Getenv(entrypoint.PlannerVariable), HTTP: http.DefaultClient}
	// It closes no idle connection, which the balancer in front might be about to use.
	return (&http.Server{Addr: address, Handler: &notebookproxy.Proxy{Find: planner.Notebook}, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}

// listenForIngress listens on the interface that leads out of the task, which is the one that leads to the planner.
func listenForIngress() (net.Listener, string, error) {
	planner, err := url.Parse(os.Getenv(entrypoint.PlannerVariable))
	if err != nil {
		return nil, "", err
	}
	route, err := net.Dial("udp4", net.JoinHostPort(planner.Hostname(), cmp.Or(planner.Port(), "443"))) // which sends nothing
	if err != nil {
		return nil, "", err
	}
	defer route.Close()
	outside := os.Getenv(entrypoint.AddressVariable)
	_, port, _ := net.SplitHostPort(outside)
	listener, err := net.Listen("tcp", net.JoinHostPort(route.LocalAddr().(*net.UDPAddr).IP.String(), cmp.Or(port, "0")))
	if err != nil {
		return nil, "", err
	}
	return listener, cmp.Or(outside, listener.Addr().String()), nil
}
