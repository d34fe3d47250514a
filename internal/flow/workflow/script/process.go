package script

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"time"
)

// maxStderrBytes is how much of a worker's standard error is kept to explain why it died.
const maxStderrBytes = 1000

// outOfMemory matches what watchMemory and the Go runtime print when a worker runs out of heap or stack.
var outOfMemory = regexp.MustCompile(`out of memory|cannot allocate memory|stack (overflow|exceeds)`)

// workerProcess is the Sandbox's handle on one running worker.
type workerProcess struct {
	cmd       *exec.Cmd
	requests  *gob.Encoder
	responses *gob.Decoder
	// stderr receives the start of the worker's standard error, at the latest when the worker ends.
	stderr chan []byte
	// idleTimer stops the worker when it has not been used for idleTimeout.
	idleTimer *time.Timer
}

// startWorker starts this same program again. The main function calls Init, which turns the new process into a worker.
func startWorker() (*workerProcess, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("find this program's file: %w", err)
	}
	cmd := exec.Command(program)
	// The worker inherits no environment variables, because they may hold the planner's credentials.
	// GOMAXPROCS limits the worker to two cores.
	cmd.Env = []string{workerEnvVar + "=yes", "GOMAXPROCS=2"}

	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, fmt.Errorf("open the worker's standard input: %w", err)
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, fmt.Errorf("open the worker's standard output: %w", err)
	}
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return nil, fmt.Errorf("open the worker's standard error: %w", err)
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}

	worker := &workerProcess{
		cmd:       cmd,
		requests:  gob.NewEncoder(stdin),
		responses: gob.NewDecoder(stdout),
		stderr:    make(chan []byte, 1),
	}
	go worker.collectStderr(stderr)
	return worker, nil
}

// collectStderr keeps the start of the worker's standard error. It discards the rest, so that the worker never blocks
// on a full pipe.
func (w *workerProcess) collectStderr(pipe io.Reader) {
	start, _ := io.ReadAll(io.LimitReader(pipe, maxStderrBytes)) // After an error, what was read is still useful.
	w.stderr <- start
	_, _ = io.Copy(io.Discard, pipe)
}

// call sends one request, and waits at most MaxTime for the response. If it returns an error, it has stopped the worker.
func (w *workerProcess) call(ctx context.Context, req request) (response, error) {
	timeoutCtx, cancel := context.WithTimeout(ctx, MaxTime)
	defer cancel()

	cancelKill := context.AfterFunc(timeoutCtx, w.kill)
	resp, err := w.roundTrip(req)
	wasKilled := !cancelKill()
	if err == nil && !wasKilled {
		return resp, nil
	}

	stderr := w.stop()
	switch {
	case ctx.Err() != nil:
		return response{}, ctx.Err()
	case timeoutCtx.Err() != nil:
		return response{}, invalidAt(req.Code.Line, "it has passed the limit of %.0f seconds", MaxTime.Seconds())
	case outOfMemory.Match(stderr):
		return response{}, invalidAt(req.Code.Line, "it has passed the limit of %d MiB of memory", MaxMemory>>20)
	default:
		return response{}, fmt.Errorf("the sandbox ended: %w %s", err, bytes.TrimSpace(stderr))
	}
}

func (w *workerProcess) roundTrip(req request) (response, error) {
	if err := w.requests.Encode(req); err != nil {
		return response{}, err
	}
	var resp response
	if err := w.responses.Decode(&resp); err != nil {
		return response{}, err
	}
	return resp, nil
}

func (w *workerProcess) kill() {
	_ = w.cmd.Process.Kill() // The worker may have ended by itself.
}

// stop kills the worker, waits for it to end, and returns the start of its standard error.
func (w *workerProcess) stop() []byte {
	w.kill()
	stderr := <-w.stderr // This comes first, because Wait closes the pipe.
	_ = w.cmd.Wait()     // The exit status of a killed process says nothing new.
	return stderr
}
