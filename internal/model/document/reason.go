package document

import (
	"fmt"

	"github.com/execplan/execplan/internal/base/fault"
)

// Reason says why a request got NO, or why a job did not complete.
type Reason struct {
	Code Code   `json:"code"`           // Code names the reason for programs.
	Path string `json:"path,omitempty"` // Path is the request's field that the reason is about, such as "datetime[0].start".
	Line int    `json:"line,omitempty"` // Line is that field's line in the request's text.
	Text string `json:"text"`           // Text explains the reason for people.
	// Platform is the name of the planner that gave the reason, if several planners were asked.
	Platform string `json:"platform,omitempty"`
}

// Code names a Reason for programs.
type Code string

// The reasons why a request gets NO. Meanings explains each.
const (
	UnknownKey         Code = "unknown-key"
	UnknownType        Code = "unknown-type"
	UnknownMarker      Code = "unknown-marker"
	Incomplete         Code = "incomplete"
	Unsupported        Code = "unsupported"
	NoAuthentication   Code = "authentication"
	ImageNotAllowed    Code = "image-not-allowed"
	ForbiddenAddress   Code = "forbidden-address"
	StorageUnreachable Code = "storage-unreachable"
	StorageNotEmpty    Code = "storage-not-empty"
	BadNotebook        Code = "bad-notebook"
	UnknownIdentifier  Code = "unknown-identifier"
	NoAnswer           Code = "no-answer"
	Cycle              Code = "cycle"
	NoPool             Code = "no-pool"
	WrongPlatform      Code = "architecture"
	NoAccelerator      Code = "accelerator"
	WrongSize          Code = "size"
	TooLong            Code = "duration"
	TooSoon            Code = "too-soon"
	PastHorizon        Code = "horizon"
	NoCapacity         Code = "capacity"
	PoolNotAllowed     Code = "pool-not-allowed"
	OverQuota          Code = "quota"
	OverBudget         Code = "budget"
)

// The reasons why a job ends as FAILED or CANCELLED. Meanings explains each.
const (
	BadExit        Code = "exit-code"
	OutOfMemory    Code = "out-of-memory"
	BadImage       Code = "bad-image"
	StartFailed    Code = "start-failed"
	BadRequirement Code = "requirements"
	CellFailed     Code = "cell-failed"
	StageInFailed  Code = "stage-in"
	StageOutFailed Code = "stage-out"
	DiskFull       Code = "disk-full"
	MissedStart    Code = "missed-start"
	Lost           Code = "lost"
	TimeLimit      Code = "time-limit"
	UserCancel     Code = "cancelled"
	TriggerCancel  Code = "trigger"
	NeverTriggered Code = "not-triggered"
	WasRejected    Code = "offer-rejected"
	WasExpired     Code = "offer-expired"
)

// Meanings explains every Code. The manual and the OpenAPI document are tested against it.
// A shape is a fixed size of machine that a pool has. A sibling is another offer for the same request.
var Meanings = map[Code]string{
	UnknownKey:         "A key is not in the data model",
	UnknownType:        "A type is not one that the planner knows",
	UnknownMarker:      "A callout's template has a marker that stands for nothing",
	Incomplete:         "The request does not say what to run",
	Unsupported:        "The section is understood, but this planner does not provide it",
	NoAuthentication:   "The planner accepts none of the listed authentication methods",
	PoolNotAllowed:     "The request needs a pool that the user may not use",
	OverQuota:          "The job would pass one of the user's limits",
	OverBudget:         "The job would pass the monthly budget of all users",
	ImageNotAllowed:    "The image is not on the operator's list",
	ForbiddenAddress:   "The planner may not connect to that address",
	StorageUnreachable: "A storage location cannot be reached or read",
	StorageNotEmpty:    "A managed location already holds data",
	BadNotebook:        "The file is no notebook",
	UnknownIdentifier:  "The registry has no URL for an identifier",
	NoAnswer:           "An upstream could not be asked, or gave no usable answer",
	Cycle:              "The request has already been through this planner",
	NoPool:             "The planner has nothing to run jobs on",
	WrongPlatform:      "No pool has that operating system or architecture",
	NoAccelerator:      "No pool has such a GPU or FPGA",
	WrongSize:          "No shape lies between the minimum and the maximum",
	TooLong:            "The duration is above the longest allowed",
	TooSoon:            "The start is past, or too near to prepare for",
	PastHorizon:        "The start is further ahead than the planner books",
	NoCapacity:         "The capacity is booked throughout the start range",

	BadExit:        "The container exited with a code other than 0",
	OutOfMemory:    "The container passed its memory limit",
	BadImage:       "The image could not be pulled, or was refused",
	StartFailed:    "The container's command could not be started",
	BadRequirement: "The notebook's requirements could not be installed",
	CellFailed:     "A cell of the notebook raised an exception, or its kernel died",
	StageInFailed:  "The inputs could not be fetched, or a managed location could not be made",
	StageOutFailed: "Some of the outputs could not be saved",
	DiskFull:       "The job passed the size of its storage, or the disk is full",
	MissedStart:    "The job could not start within its range and allowance",
	Lost:           "The container or its machine disappeared, or AWS stopped its task",
	TimeLimit:      "The job reached its maximum duration",
	UserCancel:     "The owner or an administrator cancelled the job",
	TriggerCancel:  "A call to a trigger cancelled the job",
	NeverTriggered: "The start range ended with no call to start the job",
	WasRejected:    "The offer was rejected, or a sibling was accepted",
	WasExpired:     "The offer expired before it was accepted",
}

// ReasonAt returns a reason with this code, about the field of a request at path. Its text is formatted as by fmt.Sprintf.
func (c Code) ReasonAt(path, format string, args ...any) Reason {
	return Reason{Code: c, Path: path, Text: fmt.Sprintf(format, args...)}
}

// Reasonf returns a reason with this code for the end of a job. Its text is formatted as by fmt.Sprintf.
func (c Code) Reasonf(format string, args ...any) *Reason {
	return &Reason{Code: c, Text: fmt.Sprintf(format, args...)}
}

// BrokenPromises are the codes which mean that the planner did not keep an accepted offer.
var BrokenPromises = []Code{MissedStart, Lost}

// Issue returns the reason's text and its place in the request, in the form that errors and warnings use.
func (r Reason) Issue() fault.Issue {
	return fault.Issue{Path: r.Path, Line: r.Line, Text: r.Text}
}
