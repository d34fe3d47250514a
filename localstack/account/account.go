// Package account runs a whole emulated AWS account, and deploys the real stack into it.
// The account is made of a LocalStack-compatible emulator, the stand-in for ECS and EC2, and the proxy in front of both.
// LocalStack and MiniStack are two programs that emulate AWS's services on one machine.
package account

import (
	"context"
	"fmt"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"sync"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/execplan/execplan/internal/platform/awssecrets"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

// Account is an emulated AWS account.
type Account struct {
	*emulator.Proxy
	// URL is the address of the proxy, which serves every AWS service.
	URL string
	// AWS is the SDK's configuration for calling the account.
	AWS aws.Config

	// checkout is the root of the repository, and dir is a folder for temporary files.
	checkout     string
	dir          string
	server       *httptest.Server
	stopEmulator func()

	// mutex guards interceptEvent, which InterceptEvents sets.
	mutex          sync.Mutex
	interceptEvent func(deliver func())
}

// Start starts an account on the emulator at endpoint. If endpoint is empty, it starts a MiniStack.
// checkout is the root of the repository, and dir is a folder for temporary files.
func Start(ctx context.Context, checkout, dir, endpoint string) (*Account, error) {
	// A new stand-in runs nothing, so it need not be closed if a later step fails.
	standIn, err := standin.New(ctx, filepath.Join(dir, "stand-in"))
	if err != nil {
		return nil, err
	}

	stopEmulator := func() {}
	if endpoint == "" {
		endpoint, stopEmulator, err = emulator.StartMiniStack(ctx, checkout, dir)
		if err != nil {
			return nil, err
		}
	}
	emulatorURL, valid := parseEndpoint(endpoint)
	if !valid {
		stopEmulator()
		return nil, fmt.Errorf("%q is not the URL of an emulator", endpoint)
	}

	proxy := emulator.NewProxy(emulatorURL, standIn)
	server := httptest.NewServer(proxy)
	a := &Account{
		Proxy:        proxy,
		URL:          server.URL,
		AWS:          emulator.ClientConfig(server.URL),
		checkout:     checkout,
		dir:          dir,
		server:       server,
		stopEmulator: stopEmulator,
	}
	standIn.Registry = server.Listener.Addr().String()
	standIn.Emit = a.emit
	return a, nil
}

func parseEndpoint(endpoint string) (*url.URL, bool) {
	parsed, err := url.Parse(endpoint)
	if err != nil {
		return nil, false
	}
	return parsed, parsed.Host != ""
}

// Close stops everything that Start started.
func (a *Account) Close() {
	a.StandIn.Close()

	// The test server's own Close would wait for the calls that are still under way.
	a.server.CloseClientConnections()
	_ = a.server.Config.Close()

	a.stopEmulator()
}

// Secrets returns the account's Secrets Manager.
func (a *Account) Secrets() awssecrets.Manager {
	return awssecrets.Manager{Client: secretsmanager.NewFromConfig(a.AWS)}
}
