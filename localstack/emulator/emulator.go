// Package emulator has the parts with which tests use an emulator of AWS. It starts MiniStack, puts a proxy in front of
// it that records calls and injects faults, and reads a CloudFormation template to say what its IAM policies allow.
//
// MiniStack is an open-source emulator that is compatible with LocalStack, and runs as a Python program.
//
// Many tests link this package, so it imports no client of an AWS service. Deploying the stack is in package account.
package emulator

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"

	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/localstack/standin"
)

const (
	serverStartTimeout = 2 * time.Minute
	serverPollInterval = 50 * time.Millisecond
)

// ClientConfig returns the SDK's configuration for calling an emulator. Its access keys are made up, so the real AWS would refuse them.
func ClientConfig(endpoint string) aws.Config {
	return aws.Config{
		Region:       standin.Region,
		BaseEndpoint: &endpoint,
		Credentials:  credentials.NewStaticCredentialsProvider("test", "test", ""),
	}
}

// FreePort returns a port on loopback that nothing listens on at the moment.
func FreePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", fmt.Errorf("find a free port: %w", err)
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port), nil
}

// StartMiniStack starts the MiniStack that the Makefile installs, on loopback.
// checkout is the root of the repository, and dir is a folder for MiniStack's log and temporary files.
func StartMiniStack(ctx context.Context, checkout, dir string) (endpoint string, stop func(), err error) {
	port, err := FreePort()
	if err != nil {
		return "", nil, err
	}
	cmd := exec.Command(filepath.Join(checkout, ".tools", "ministack", "bin", "python"), "-m", "ministack")
	cmd.Dir = dir
	cmd.Env = []string{
		"PATH=" + os.Getenv("PATH"),
		"HOME=" + dir,
		"TMPDIR=" + dir,
		"AWS_EC2_METADATA_DISABLED=true",
		"GATEWAY_PORT=" + port,
		"BIND_HOST=127.0.0.1",
		// These turn off two services that the stack does not use.
		"SFTP_ENABLED=0",
		"IOT_MTLS_ENABLED=0",
	}

	endpoint = "http://127.0.0.1:" + port
	stop, err = StartServer(ctx, cmd, filepath.Join(dir, "ministack.log"), endpoint+"/_localstack/health")
	if err != nil {
		return "", nil, err
	}
	return endpoint, stop, nil
}

// StartServer starts a program, and waits until it gives any answer at url. stop kills the program and its children.
func StartServer(ctx context.Context, cmd *exec.Cmd, logPath, url string) (stop func(), err error) {
	log, err := os.Create(logPath)
	if err != nil {
		return nil, fmt.Errorf("create the log of %s: %w", cmd.Path, err)
	}
	defer log.Close()

	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("start %s: %w", cmd.Path, err)
	}

	// The wait for an answer ends early if the program exits.
	waiting, stopWaiting := context.WithTimeout(ctx, serverStartTimeout)
	defer stopWaiting()
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
		stopWaiting()
	}()
	stop = func() {
		processGroup := -cmd.Process.Pid
		_ = syscall.Kill(processGroup, syscall.SIGKILL)
		<-exited
	}

	if err := waitForAnswer(waiting, url); err != nil {
		stop()
		output, readErr := os.ReadFile(logPath)
		return nil, errors.Join(fmt.Errorf("%s did not start: %s", cmd.Path, output), readErr)
	}
	return stop, nil
}

func waitForAnswer(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	for {
		if response, err := http.DefaultClient.Do(request); err == nil {
			return response.Body.Close()
		}
		if err := retry.Sleep(ctx, serverPollInterval); err != nil {
			return err
		}
	}
}
