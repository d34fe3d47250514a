package main

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/notebookproxy"
	"github.com/execplan/execplan/internal/execution/agentapi"
)

// serveIngress runs the ingress, which is the proxy that passes browsers' calls on to the agents of live notebooks.
// A live notebook is a job that serves JupyterLab. The ingress stands behind the stack's load balancer.
func serveIngress(address string) error {
	planner := agentapi.Client{URL: os.Getenv(entrypoint.PlannerVariable), HTTP: http.DefaultClient}
	// The server has no idle timeout, because a timeout could close a connection just as the load balancer begins to use that connection.
	server := &http.Server{
		Addr:              address,
		Handler:           &notebookproxy.Proxy{Find: planner.Notebook},
		ReadHeaderTimeout: 10 * time.Second,
	}
	return server.ListenAndServe()
}

// listenForIngress opens the port on which a notebook's agent takes calls from the ingress.
// It also returns the address that the ingress must call.
func listenForIngress() (net.Listener, string, error) {
	ip, err := outwardIP()
	if err != nil {
		return nil, "", err
	}

	// The runner sets the variable only if the ingress must call an address other than the container's. The agent then uses its port.
	// Otherwise it asks for port 0, which means any free port.
	published := os.Getenv(entrypoint.AddressVariable)
	_, port, _ := net.SplitHostPort(published)
	listener, err := net.Listen("tcp", net.JoinHostPort(ip.String(), cmp.Or(port, "0")))
	if err != nil {
		return nil, "", err
	}

	if published != "" {
		return listener, published, nil
	}
	return listener, listener.Addr().String(), nil
}

// outwardIP returns the address of the network interface that leads out of the task.
// That is the interface which has the route to the planner.
func outwardIP() (net.IP, error) {
	planner, err := url.Parse(os.Getenv(entrypoint.PlannerVariable))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", entrypoint.PlannerVariable, err)
	}

	// Dialling over UDP sends nothing. It only makes the kernel choose a route.
	port := cmp.Or(planner.Port(), "443")
	conn, err := net.Dial("udp4", net.JoinHostPort(planner.Hostname(), port))
	if err != nil {
		return nil, fmt.Errorf("find the route to the planner: %w", err)
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).IP, nil
}
