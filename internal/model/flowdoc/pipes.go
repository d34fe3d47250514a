package flowdoc

import (
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// Pipe carries chunks from a container in one VOSpace to a container in another.
type Pipe struct {
	Ident       string    `json:"ident"`
	Href        string    `json:"href"`
	Status      string    `json:"status"`
	Created     time.Time `json:"created"`
	Source      PipeEnd   `json:"source"`
	Destination PipeEnd   `json:"destination"`
	// Delivered counts the chunks that can be read, and Waiting those that are announced and still to be moved.
	Delivered int `json:"delivered"`
	Waiting   int `json:"waiting"`
	// Lost names delivered chunks that were announced again, and found at neither end.
	Lost []string `json:"lost,omitempty"`
	Trouble
}

// The statuses of a Pipe.
const (
	PipeOpen   = "OPEN"
	PipeClosed = "CLOSED"
)

// Trouble is why work has come to a halt, and when it is tried again.
type Trouble struct {
	Error string    `json:"error,omitempty"`
	Retry time.Time `json:"retry,omitzero"`
}

// PipeEnd is a container of a VOSpace.
type PipeEnd struct {
	Endpoint string `json:"endpoint"`
	Path     string `json:"path"`
	URI      string `json:"uri"`
}

// PipeList is one page of pipes, newest first.
type PipeList struct {
	Pipes []Pipe `json:"pipes"`
	Next  string `json:"next,omitempty"`
}

// Chunks are those that follow a state of a pipe. Closed says that no more will follow them.
type Chunks struct {
	State  string   `json:"state"`
	Chunks []string `json:"chunks"`
	Closed bool     `json:"closed"`
	Trouble
}

// Stage turns each chunk of one pipe into a chunk of another.
type Stage struct {
	Ident   string          `json:"ident"`
	Href    string          `json:"href"`
	Name    string          `json:"name"`
	Status  document.Status `json:"status"`
	Created time.Time       `json:"created"`
	// Input and Output are the URLs of the pipes.
	Input    string `json:"input"`
	Pattern  string `json:"pattern"`
	Target   string `json:"target"`
	Output   string `json:"output"`
	Parallel int    `json:"parallel"`
	// Made counts the outputs that its jobs have made, and Skipped the inputs that needed no job.
	Made     int               `json:"made"`
	Skipped  int               `json:"skipped"`
	Work     []StageWork       `json:"work"`
	Services []document.Health `json:"services"`
	Trouble
}

// StageWork is an input chunk that has no output yet.
type StageWork struct {
	Chunk string `json:"chunk"`
	// Job is the URL of its job, or of the last that failed.
	Job      string `json:"job,omitempty"`
	Failures int    `json:"failures,omitempty"`
	Trouble
}

// StageList is one page of stages, newest first.
type StageList struct {
	Stages []Stage `json:"stages"`
	Next   string  `json:"next,omitempty"`
}
