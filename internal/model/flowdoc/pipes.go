package flowdoc

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// Pipe carries chunks from a container (a folder) in one VOSpace to a container in another.
type Pipe struct {
	Ident       string    `json:"ident"`       // Ident is the pipe's unique ID.
	Href        string    `json:"href"`        // Href is the pipe's URL.
	Status      string    `json:"status"`      // Status is PipeOpen or PipeClosed.
	Created     time.Time `json:"created"`     // Created is when the pipe was made.
	Source      PipeEnd   `json:"source"`      // Source is where chunks are copied from.
	Destination PipeEnd   `json:"destination"` // Destination is where chunks are delivered.
	// Delivered counts the chunks that can be read at the destination.
	Delivered int `json:"delivered"`
	// Waiting counts the chunks that have been announced and are still to be moved.
	Waiting int `json:"waiting"`
	// Lost names announced chunks that the destination lacks, and that the source no longer has.
	Lost []string `json:"lost,omitempty"`
	RetryState
}

// The statuses of a Pipe.
const (
	PipeOpen   = "OPEN"   // More chunks may be announced.
	PipeClosed = "CLOSED" // No more chunks will be announced.
)

// RetryState describes a failure that delays the work. It is zero while the work goes well.
type RetryState struct {
	Error string    `json:"error,omitempty"` // Error says why the last attempt failed.
	Retry time.Time `json:"retry,omitzero"`  // Retry is when the next attempt is made.
}

// PipeEnd is the source or the destination of a pipe: a container in a VOSpace.
type PipeEnd struct {
	Endpoint string `json:"endpoint"` // Endpoint is the URL of the VOSpace service.
	Path     string `json:"path"`     // Path is the container's path in that service.
	URI      string `json:"uri"`      // URI is the container's vos:// identifier.
}

// PipeList is one page of pipes.
type PipeList struct {
	Pipes []Pipe `json:"pipes"`          // Pipes are sorted newest first.
	Next  string `json:"next,omitempty"` // Next is the URL of the next page, if there is one.
}

// Chunks answers a reader who asks which chunks a pipe has delivered since the reader last asked.
type Chunks struct {
	State  string   `json:"state"`  // State marks the reader's position. The reader sends it with the next call.
	Chunks []string `json:"chunks"` // Chunks are the chunks that follow the state which the reader sent.
	Closed bool     `json:"closed"` // Closed says that no more chunks will follow these.
	RetryState
}

// Stage runs a job for each chunk of one pipe, and announces each job's output as a chunk of another pipe.
type Stage struct {
	Ident   string          `json:"ident"`   // Ident is the stage's unique ID.
	Href    string          `json:"href"`    // Href is the stage's URL.
	Name    string          `json:"name"`    // Name is what the user calls the stage.
	Status  document.Status `json:"status"`  // Status uses the same words as a job's status.
	Created time.Time       `json:"created"` // Created is when the stage was made.
	// Input is the URL of the pipe that the stage reads.
	Input string `json:"input"`
	// Pattern selects input chunks by name. As in a makefile, "%" matches any text.
	Pattern string `json:"pattern"`
	// Target is the name of each output chunk. Its "%" stands for the text that Pattern matched.
	Target string `json:"target"`
	// Output is the URL of the pipe that the stage writes.
	Output string `json:"output"`
	// Parallel is how many of the stage's jobs may run at one time.
	Parallel int `json:"parallel"`
	// Made counts the outputs that the stage's jobs have made.
	Made int `json:"made"`
	// Skipped counts the input chunks that do not match Pattern.
	Skipped int `json:"skipped"`
	// Work lists the input chunks that have no output yet.
	Work []StageWork `json:"work"`
	// Services has the health of the services that the stage depends on.
	Services []document.Health `json:"services"`
	RetryState
}

// StageWork is an input chunk that has no output yet.
type StageWork struct {
	Chunk    string `json:"chunk"`              // Chunk is the input chunk's name.
	Job      string `json:"job,omitempty"`      // Job is the URL of the chunk's job, or of its last job that failed.
	Failures int    `json:"failures,omitempty"` // Failures counts the failed attempts to make the chunk's output.
	RetryState
}

// StageList is one page of stages.
type StageList struct {
	Stages []Stage `json:"stages"`         // Stages are sorted newest first.
	Next   string  `json:"next,omitempty"` // Next is the URL of the next page, if there is one.
}
