package request

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// Limits on a request's storage.
const (
	// MaxStorage is how many storage resources a request may have.
	MaxStorage = 16
	// MaxStorageBytes limits all resources and volumes together, written as JSON.
	MaxStorageBytes = 48 << 10
	// MaxWebFiles is how many files one resource of HTTP storage may list.
	MaxWebFiles = 1000
)

func (r *reader) readStorageList(items []yamldoc.Value) []document.Storage {
	var all []document.Storage
	for i, item := range items {
		storage := r.readStorage(item, fmt.Sprintf("storage-%03d", i+1))
		switch {
		case i == MaxStorage:
			item.FailOverLimit("is one storage resource too many; the limit is %d", MaxStorage)
		case slices.ContainsFunc(all, func(other document.Storage) bool { return other.Name == storage.Name }):
			item.Fail("another storage resource is also named %s", fault.Quote(storage.Name))
		}
		all = append(all, storage)
	}
	return all
}

func (r *reader) readStorage(value yamldoc.Value, defaultName string) document.Storage {
	fields := value.Fields()
	spec := fields.Open("spec")
	storage := document.Storage{Name: cmp.Or(readName(fields), defaultName)}
	if !isFolderName(storage.Name) {
		value.Fail("the name %s cannot be that of a folder, which it is among the job's results", fault.Quote(storage.Name))
	}

	var known bool
	storage.Type, known = r.readType(fields.Get("type"), document.EphemeralStorage, document.StorageTypes...)
	if !known {
		spec.MarkAllRead()
		return storage
	}

	storage.Spec.MinSize, storage.Spec.MaxSize = readBounds(spec.Get("minsize", "size"), spec.Get("maxsize"), yamldoc.Value.SizeGiB)
	switch storage.Type {
	case document.PersistentStorage, document.VOSpaceStorage:
		r.readVOSpace(spec, &storage)
	case document.AmazonS3:
		r.readS3(spec, &storage.Spec)
	case document.RucioStorage:
		r.readRucio(spec, &storage.Spec)
	case document.HTTPStorage:
		r.readHTTP(spec, &storage.Spec)
	}
	return storage
}

func isFolderName(name string) bool {
	return vos.CheckName(name) == nil && !strings.ContainsFunc(name, unicode.IsControl)
}

// readLifecycle reads whether the planner deletes the storage, and when.
// Managed storage is created for the job, and deleted after its lifetime. Unmanaged storage is never deleted.
// Giving a lifetime does not make storage managed. Only the key "lifecycle" or defaultLifecycle does.
func (r *reader) readLifecycle(fields *yamldoc.Fields, spec *document.StorageSpec, defaultLifecycle string) {
	lifecycle := fields.Get("lifecycle")
	spec.Lifecycle = cmp.Or(lifecycle.OneOf(document.Managed, document.Unmanaged), defaultLifecycle)
	spec.MinLifetime, spec.MaxLifetime = readBounds(
		fields.Get("minlifetime", "lifetime"), fields.Get("maxlifetime"), yamldoc.Value.PositiveDuration)

	hasLifetime := spec.MinLifetime > 0 || spec.MaxLifetime > 0
	if spec.Lifecycle == document.Unmanaged && hasLifetime {
		r.warn(lifecycle.Issue("is not managed, so the lifetime has no effect and nothing is deleted"))
		spec.MinLifetime = 0
		spec.MaxLifetime = 0
	}
}

// ReadCredentials reads the credentials for a service that takes an Authorization header: a token, or a username and a password.
func ReadCredentials(fields *yamldoc.Fields) document.StorageKeys {
	tokenValue := fields.Get("token")
	usernameValue := fields.Get("username")
	keys := document.StorageKeys{
		Token:    readToken(tokenValue),
		Username: usernameValue.Text(),
		Password: fields.Get("password").Literal(),
	}

	switch {
	case keys.Token != "" && keys.Username != "":
		tokenValue.Fail("give a token or a username, not both")
	case keys.Password != "" && keys.Username == "":
		usernameValue.Fail("is missing, and there is a password")
	}
	return keys
}

// readToken reads a text that will be sent in a header. It removes a leading "Bearer" and all white space, which pasting may add.
func readToken(value yamldoc.Value) string {
	token := strings.TrimPrefix(strings.TrimSpace(value.Text()), "Bearer ")
	token = strings.Join(strings.Fields(token), "")

	isNotVisibleASCII := func(char rune) bool { return char < '!' || char > '~' }
	if strings.ContainsFunc(token, isNotVisibleASCII) {
		value.Fail("has a character that no header can carry")
	}
	return token
}

// readURL reads a URL or an ivo:// identifier, which may be left out.
// The messages do not quote the URL, which may hold a secret.
func readURL(value yamldoc.Value) string {
	text := strings.TrimSpace(value.Text())
	if text == "" || document.IsRegistryIdentifier(text) {
		return text
	}

	parsed := document.ParseWebURL(text)
	switch {
	case parsed == nil:
		value.Fail("is not an http or https URL, or an ivo:// identifier")
	case parsed.User != nil:
		value.Fail("has credentials in it, where every reply would show them; give them in their own keys")
	}
	return text
}

// readEndpoint reads the URL of a storage service, and drops any slash at its end.
func readEndpoint(value yamldoc.Value) string {
	return strings.TrimRight(readURL(value), "/")
}
