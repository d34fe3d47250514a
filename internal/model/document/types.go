package document

import (
	"path"
	"slices"
	"strings"
)

// Type is the URI that says what kind of thing a spec describes.
type Type string

const typeRoot = "https://www.purl.org/ivoa.net/"

// The types that the draft's appendix defines.
const (
	OCIContainer    Type = typeRoot + "executable-types/oci-container" // An image in the Open Container format, as Docker uses.
	JupyterNotebook Type = typeRoot + "executable-types/jupyter-notebook"

	GenericCompute Type = typeRoot + "resource-types/generic-compute"
	NvidiaAD104    Type = typeRoot + "resource-types/nvidia-ad104" // A GPU.
	XilinxVU19P    Type = typeRoot + "resource-types/xilinx-vu19p" // An FPGA: a chip whose circuits can be programmed.

	EphemeralStorage  Type = typeRoot + "storage-types/ephemeral-storage"  // Scratch space on the job's disk.
	PersistentStorage Type = typeRoot + "storage-types/persistent-storage" // A place in the planner's own VOSpace.
	AmazonS3          Type = typeRoot + "storage-types/amazon-s3"
	RucioStorage      Type = typeRoot + "storage-types/rucio-storage"   // Data in Rucio, which tracks files across many sites.
	VOSpaceStorage    Type = typeRoot + "storage-types/vospace-storage" // A place in any VOSpace, by default the planner's own.

	BasicAuth    Type = typeRoot + "authentication-types/basic-auth"    // A user name and a password.
	OIDCAuth     Type = typeRoot + "authentication-types/oidc-auth"     // A token from an OpenID Connect provider.
	RFC7519Token Type = typeRoot + "authentication-types/rfc7519-token" // A JSON Web Token whose issuer's keys the operator has configured.

	// ValueUpdate is the one type of triggers and callouts: an HTTP call whose body holds names with values.
	ValueUpdate Type = typeRoot + "webservice-types/value-update"
)

// Our own accelerator types. Like the draft's types, each is named after its chip.
const (
	GenericGPU  Type = typeRoot + "resource-types/generic-gpu"
	NvidiaTU104 Type = typeRoot + "resource-types/nvidia-tu104"
	NvidiaGA102 Type = typeRoot + "resource-types/nvidia-ga102"
	NvidiaAD102 Type = typeRoot + "resource-types/nvidia-ad102"
	NvidiaGA100 Type = typeRoot + "resource-types/nvidia-ga100"
	NvidiaGH100 Type = typeRoot + "resource-types/nvidia-gh100"

	GenericFPGA Type = typeRoot + "resource-types/generic-fpga"
	XilinxVU9P  Type = typeRoot + "resource-types/xilinx-vu9p"
	XilinxVU47P Type = typeRoot + "resource-types/xilinx-vu47p"
)

// HTTPStorage is our own storage type, for files that are downloaded from URLs.
const HTTPStorage Type = typeRoot + "storage-types/http-storage"

// StorageTypes lists every type of storage.
var StorageTypes = []Type{EphemeralStorage, PersistentStorage, AmazonS3, RucioStorage, VOSpaceStorage, HTTPStorage}

// The accelerator types. The first in each list is generic: a request for the generic type accepts any type in that list.
var (
	GPUs  = []Type{GenericGPU, NvidiaTU104, NvidiaGA102, NvidiaAD104, NvidiaAD102, NvidiaGA100, NvidiaGH100}
	FPGAs = []Type{GenericFPGA, XilinxVU9P, XilinxVU19P, XilinxVU47P}
)

// Family returns GenericGPU or GenericFPGA for an accelerator's type, and "" for any other type.
func (t Type) Family() Type {
	switch {
	case slices.Contains(GPUs, t):
		return GenericGPU
	case slices.Contains(FPGAs, t):
		return GenericFPGA
	default:
		return ""
	}
}

// FindType returns the first of the known types that text is a spelling of, and true.
// If no type matches, it returns text unchanged, and false.
func FindType(text string, known ...Type) (Type, bool) {
	for _, candidate := range known {
		if candidate.Is(text) {
			return candidate, true
		}
	}
	return Type(text), false
}

// typeAliases are other names for some types, which people or the draft's examples use.
var typeAliases = map[string]Type{
	"tinyurl.com/nvidia-ad104": NvidiaAD104,
	"http":                     HTTPStorage,
	"gpu":                      GenericGPU,
	"fpga":                     GenericFPGA,
	"basic":                    BasicAuth,
	"oidc":                     OIDCAuth,
	"token":                    RFC7519Token,
	"rfc7519":                  RFC7519Token,
}

// Short returns the last segment of the URI, such as "oci-container".
func (t Type) Short() string {
	return path.Base(string(t))
}

// Is reports whether text is a spelling of t. The URI may have http or https, may lack "www.", and may be broken
// over lines. The URI's last segment alone also counts, and so does an alias. Case does not matter.
func (t Type) Is(text string) bool {
	text = normalizeURI(text)
	return text == normalizeURI(string(t)) || text == t.Short() || typeAliases[text] == t
}

// normalizeURI removes the parts in which spellings of one type's URI differ.
func normalizeURI(uri string) string {
	uri = strings.ToLower(strings.Join(strings.Fields(uri), ""))
	// ".../" is for a URI whose middle is left out, as in "https://.../oci-container".
	for _, prefix := range []string{"https://", "http://", "www.", ".../"} {
		uri = strings.TrimPrefix(uri, prefix)
	}
	return strings.TrimSuffix(uri, "/")
}

// CanonicalArch returns the OCI name of a processor architecture, such as "amd64" for "x86_64".
func CanonicalArch(name string) string {
	switch name {
	case "x86_64", "x86-64", "x64":
		return "amd64"
	case "aarch64", "arm64/v8":
		return "arm64"
	default:
		return name
	}
}
