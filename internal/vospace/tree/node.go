package tree

import (
	"time"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
)

// Node is a container, a link, or a data node.
type Node struct {
	// Path is where the node was found. It is not stored.
	Path vos.Path     `json:"-"`
	Type vos.NodeType `json:"type"`
	// ID names the partition that holds a container's children.
	ID string `json:"id,omitempty"`
	// Target is where a link leads.
	Target string `json:"target,omitempty"`

	// ContentID names the blob of a data node. It is empty until an upload has given the node a blob.
	ContentID string `json:"content,omitempty"`
	Size      int64  `json:"size,omitempty"`
	MD5       string `json:"md5,omitempty"` // MD5 is in hexadecimal, and is empty if it is not known.
	// UploadID is the ID of the transfer that is bringing new bytes to the node, if there is one.
	UploadID string `json:"upload,omitempty"`
	// Placeholder says that the node was made for that upload, and has never had any bytes.
	Placeholder bool `json:"fresh,omitempty"`

	Properties map[string]string `json:"properties,omitempty"`
	Created    time.Time         `json:"created"`
	Modified   time.Time         `json:"modified"`
}

const (
	// NodeOverheadBytes is what every node is charged on top of its bytes, so that the quota also limits the number of nodes.
	NodeOverheadBytes = 1 << 10
	// MaxPropertyBytes is the limit on a node's PropertyBytes.
	MaxPropertyBytes = 8 << 10
)

// IsData reports whether the node is of a type that holds bytes.
func (n Node) IsData() bool {
	return n.Type != vos.ContainerNode && n.Type != vos.LinkNode
}

// PropertyBytes returns the size of the node's properties, together with its target if it is a link.
func (n Node) PropertyBytes() int64 {
	size := len(n.Target)
	for uri, value := range n.Properties {
		size += len(uri) + len(value)
	}
	return int64(size)
}

// chargedBytes returns how much of its owner's quota the node takes, without its children.
func (n Node) chargedBytes() int64 {
	return NodeOverheadBytes + n.PropertyBytes() + n.Size
}

func (n Node) checkProperties() error {
	if n.PropertyBytes() > MaxPropertyBytes {
		return vos.InvalidArgument.New("a node's properties are limited to %d KiB", MaxPropertyBytes>>10)
	}
	return nil
}

func (n Node) checkReadable() error {
	if !n.IsData() {
		return vos.InvalidArgument.New("%s is not a data node, so it has no bytes", n.Path)
	}
	if n.Placeholder {
		return vos.NodeBusy.New("%s is being uploaded", n.Path)
	}
	return nil
}

func (t *txn) newNode(nodeType vos.NodeType) Node {
	node := Node{Type: nodeType, Created: t.now, Modified: t.now}
	if nodeType == vos.ContainerNode {
		node.ID = newID()
	}
	return node
}

func childPartition(containerID string) string {
	return NodePrefix + containerID
}

func childKey(containerID, name string) store.Key {
	return store.Key{Partition: childPartition(containerID), Sort: name}
}

// childrenPerWrite is how many children one write copies or deletes. A write may have only store.MaxTransactionItems items.
// Each child may add two more items, which are its blob's record and a task. The stripes of the owner's usage must fit too.
const childrenPerWrite = 25

// readChildren reads one page of a container's children into the transaction, with the records of their blobs.
// To get the following page, pass next as after. next is empty after the last page.
func (t *txn) readChildren(containerID, after string) (keys []store.Key, next string) {
	page := t.query(store.Query{Partition: childPartition(containerID), After: after, Limit: childrenPerWrite})

	var contentKeys []store.Key
	for _, item := range page.Items {
		t.items[item.Key] = item
		keys = append(keys, item.Key)

		child, _ := get[Node](t, item.Key)
		if child.ContentID != "" {
			contentKeys = append(contentKeys, contentKey(child.ContentID))
		}
	}
	t.prefetch(contentKeys...)
	return keys, page.Next
}
