package vos

import (
	"errors"
	"fmt"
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
