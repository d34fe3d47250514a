package vos

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// FaultName is the name that VOSpace gives to a kind of refusal. It is also an error, so errors.Is(err, NodeBusy) works.
type FaultName string

// These are the faults that the standard defines.
const (
	InvalidURI            FaultName = "InvalidURI"
	InvalidArgument       FaultName = "InvalidArgument"
	TypeNotSupported      FaultName = "TypeNotSupported" // The service has no nodes of this NodeType.
	LinkFound             FaultName = "LinkFound"        // The path leads through a link.
	PermissionDenied      FaultName = "PermissionDenied"
	NodeNotFound          FaultName = "NodeNotFound"
	ContainerNotFound     FaultName = "ContainerNotFound" // A folder above the node does not exist.
	DuplicateNode         FaultName = "DuplicateNode"     // A node with this path already exists.
	NodeBusy              FaultName = "NodeBusy"          // The node's content is being changed, as by an upload.
	OperationNotSupported FaultName = "OperationNotSupported"
	ProtocolNotSupported  FaultName = "ProtocolNotSupported"
	ViewNotSupported      FaultName = "ViewNotSupported"
	TransferFailed        FaultName = "TransferFailed"
	InternalFault         FaultName = "InternalFault"
)

// These faults are not in the standard, but services commonly use them.
const (
	QuotaExceeded    FaultName = "QuotaExceeded"
	ChecksumMismatch FaultName = "ChecksumMismatch"
)

func (n FaultName) Error() string { return string(n) }

// New returns a Fault of this name, with a formatted detail.
func (n FaultName) New(format string, args ...any) error {
	return &Fault{Name: n, Detail: fmt.Sprintf(format, args...)}
}

// Fault is a refusal by a VOSpace service. Its Detail is written for the user.
//
// It is separate from fault.Error because the standard fixes the name and the text of a Fault, which clients parse,
// and because a failed transfer stores its Fault as JSON.
type Fault struct {
	Name   FaultName `json:"name"`
	Detail string    `json:"detail"`
}

func (f *Fault) Error() string { return string(f.Name) + ": " + f.Detail }

// Unwrap returns the name, so that errors.Is can match it.
func (f *Fault) Unwrap() error { return f.Name }

// IsNotFound reports whether an error says that a node, or a container above it, is not there.
func IsNotFound(err error) bool {
	return errors.Is(err, NodeNotFound) || errors.Is(err, ContainerNotFound)
}

// standardFaults are the names that SplitFault knows even where no colon follows them.
var standardFaults = []FaultName{
	InvalidURI, InvalidArgument, TypeNotSupported, LinkFound, PermissionDenied, NodeNotFound, ContainerNotFound, DuplicateNode,
	NodeBusy, OperationNotSupported, ProtocolNotSupported, ViewNotSupported, TransferFailed, InternalFault, QuotaExceeded,
}

// SplitFault returns the name and the detail in the text of another service's fault. ok is false if the text names no fault.
//
// The standard puts white space between the name and the detail, which may be missing. CADC's service and ours put a colon there.
func SplitFault(text string) (name FaultName, detail string, ok bool) {
	if words := strings.Fields(text); len(words) > 0 && slices.Contains(standardFaults, FaultName(words[0])) {
		_, rest, _ := strings.Cut(text, words[0])
		return FaultName(words[0]), strings.TrimSpace(rest), true
	}
	prefix, detail, hasColon := strings.Cut(text, ": ")
	return FaultName(prefix), detail, hasColon
}
