// Package emulator deploys the real stack to a LocalStack-compatible endpoint. A front
// stands before the endpoint, and gives the functions' ECS and EC2 calls to the stand-in.
package emulator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"

	"github.com/execplan/execplan/localstack/standin"
)

// Emulator is an emulated AWS account.
type Emulator struct {
	*Front
	// URL is the front's, and AWS is the configuration of a client that calls it.
	URL string
	AWS aws.Config

	checkout, dir string
	stops         []func()
}

// Start puts a front before endpoint or, if that is empty, before a MiniStack that it
// starts. checkout is the top of the source tree, and dir takes temporary files.
func Start(ctx context.Context, checkout, dir, endpoint string) (_ *Emulator, err error) {
	e := &Emulator{checkout: checkout, dir: dir}
	defer func() {
		if err != nil {
			e.Close()
		}
	}()
	standIn, err := standin.New(ctx, filepath.Join(dir, "stand-in"))
	if err != nil {
		return nil, err
	}
	if endpoint == "" {
		var stop func()
		if endpoint, stop, err = StartMiniStack(ctx, checkout, dir); err != nil {
			return nil, err
		}
		e.stops = append(e.stops, stop)
	}
	behind, err := url.Parse(endpoint)
	if err != nil || behind.Host == "" {
		return nil, fmt.Errorf("%q is not the URL of an emulator", endpoint)
	}

	e.Front = NewFront(behind, standIn)
	server := httptest.NewServer(e.Front)
	e.URL, e.AWS = server.URL, Client(server.URL)
	standIn.Registry, standIn.Emit = server.Listener.Addr().String(), e.emit
	e.stops = append(e.stops, func() { server.CloseClientConnections(); _ = server.Config.Close() }, standIn.Close)
	return e, nil
}

// Close stops everything that Start started.
func (e *Emulator) Close() {
	for _, stop := range slices.Backward(e.stops) {
		stop()
	}
}

// Client returns the configuration of a client of an emulator, with keys that are good nowhere else.
func Client(endpoint string) aws.Config {
	return aws.Config{Region: standin.Region, BaseEndpoint: &endpoint, Credentials: credentials.NewStaticCredentialsProvider("test", "test", "")}
}

// FreePort returns a port on loopback that nothing listens on now.
func FreePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), listener.Close()
}

// StartMiniStack starts the MiniStack that the Makefile installs, on loopback. Its log is in dir.
func StartMiniStack(ctx context.Context, checkout, dir string) (endpoint string, stop func(), _ error) {
	port, err := FreePort()
	if err != nil {
		return "", nil, err
	}
	cmd := exec.Command(filepath.Join(checkout, ".tools", "ministack", "bin", "python"), "-m", "ministack")
	cmd.Dir, cmd.Env = dir, []string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TMPDIR=" + dir, "AWS_EC2_METADATA_DISABLED=true",
		"GATEWAY_PORT=" + port, "BIND_HOST=127.0.0.1", "SFTP_ENABLED=0", "IOT_MTLS_ENABLED=0",
	}
	endpoint = "http://127.0.0.1:" + port
	stop, err = StartServer(ctx, cmd, filepath.Join(dir, "ministack.log"), endpoint+"/_localstack/health")
	return endpoint, stop, err
}

// StartServer starts a program, and waits until it gives any answer at url. stop ends it and its children.
func StartServer(ctx context.Context, cmd *exec.Cmd, logPath, url string) (stop func(), _ error) {
	log, err := os.Create(logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); close(exited) }()
	stop = func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		<-exited
	}

	for deadline := time.After(2 * time.Minute); ; {
		if response, err := http.Get(url); err == nil {
			return stop, response.Body.Close()
		}
		select {
		case <-time.After(50 * time.Millisecond):
			continue
		case <-exited:
		case <-deadline:
		case <-ctx.Done():
		}
		stop()
		said, err := os.ReadFile(logPath)
		return nil, errors.Join(fmt.Errorf("%s did not start: %s", cmd.Path, said), err)
	}
}
