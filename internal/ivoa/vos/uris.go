package vos

// These are the standard IDs by which a service's capabilities name its endpoints.
const (
	NodesID     = "ivo://ivoa.net/std/VOSpace/v2.0#nodes"
	TransfersID = "ivo://ivoa.net/std/VOSpace/v2.0#transfers"
	// OldSyncID and SyncID name the endpoint that arranges a transfer within one call, in VOSpace 2.0 and in 2.1.
	// At TransfersID, a transfer is instead a UWS job that the client follows.
	OldSyncID    = "ivo://ivoa.net/std/VOSpace/v2.0#sync"
	SyncID       = "ivo://ivoa.net/std/VOSpace#sync-2.1"
	ProtocolsID  = "ivo://ivoa.net/std/VOSpace/v2.0#protocols"
	ViewsID      = "ivo://ivoa.net/std/VOSpace/v2.0#views"
	PropertiesID = "ivo://ivoa.net/std/VOSpace/v2.0#properties"
)

// These IDs are not in the standard. The Canadian Astronomy Data Centre (CADC) defined them, and its client needs them.
const (
	FilesID  = "ivo://ivoa.net/std/VOSpace#files-proto"            // Serves a file's bytes by its path, with no transfer to arrange.
	DeleteID = "ivo://ivoa.net/std/VOSpace#recursive-delete-proto" // Deletes a folder with all that is in it.
)

const corePrefix = "ivo://ivoa.net/vospace/core#"

// These are the URIs of the standard properties that execplan uses.
const (
	Length             = corePrefix + "length" // The size in bytes.
	MD5                = corePrefix + "MD5"
	Date               = corePrefix + "date"  // The date that listings show. In execplan's service it is when the node was last modified.
	CreationTime       = corePrefix + "btime" // When the node was created.
	MetadataChangeTime = corePrefix + "ctime" // When its metadata last changed.
	ModificationTime   = corePrefix + "mtime" // When its content last changed.
	Creator            = corePrefix + "creator"
	Quota              = corePrefix + "quota"          // How many bytes the user may store.
	AvailableSpace     = corePrefix + "availableSpace" // How many more bytes the user may store.
)

// These are the URIs of the standard protocols that execplan uses.
const (
	HTTPGet  = corePrefix + "httpget"
	HTTPSGet = corePrefix + "httpsget"
	HTTPPut  = corePrefix + "httpput"
	HTTPSPut = corePrefix + "httpsput"
)

// PutParts is execplan's own protocol for an upload that is too large for one call.
// The service offers it only if the request gives the file's Length and MD5.
// The reply has one Protocol with this URI for each part, in order, with the Length of that part as a parameter.
const PutParts = "urn:execplan:vospace:httpput-parts"

// These are the URIs of the standard views that execplan uses. A view is a data format; see View.
const (
	AnyView     = corePrefix + "anyview"     // Data in any format is accepted.
	DefaultView = corePrefix + "defaultview" // The service chooses the format.
	BinaryView  = corePrefix + "binaryview"  // The bytes exactly as they were stored.
)

// These are the directions of a transfer of bytes. The direction of a move or a copy is the URI of its destination.
const (
	PushToVOSpace   = "pushToVoSpace"   // The client uploads.
	PullFromVOSpace = "pullFromVoSpace" // The client downloads.
	PullToVOSpace   = "pullToVoSpace"   // The service downloads from elsewhere.
)
