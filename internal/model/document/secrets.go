package document

import "slices"

// A request can hold three kinds of secret: an image's login, the secrets of its callouts, and the keys to its storage.
// The request's fields for them have the tag `json:"-"`, so writing a request out drops them. The types below do have
// JSON keys, so that each kind can be encoded by itself, encrypted, and kept in Sealed.

// Login gives access to a private image.
type Login struct {
	Username string `json:"username"` // Username is the user's name at the image registry.
	Password string `json:"password"` // Password is that user's password or token.
	// Owner is the job's owner, which the planner fills in. What is pulled with this login is cached for that user alone.
	Owner string `json:"owner,omitempty"`
}

// Login returns the login for the executable's image, or nil if there is none.
func (s Sections) Login() *Login {
	if s.Executable.Spec == nil {
		return nil
	}
	return s.Executable.Spec.Login
}

// CalloutSecrets are the parts of a callout that no document shows.
type CalloutSecrets struct {
	// Headers are added to each HTTP call. They often hold a token.
	Headers map[string]string `json:"headers,omitempty"`
	// Secret signs each message, by the rules of the Standard Webhooks specification.
	Secret string `json:"secret,omitempty"`
}

// CalloutSecrets returns one entry for each callout, in the same order. It returns nil if no callout has a secret.
func (s Sections) CalloutSecrets() []CalloutSecrets {
	if !slices.ContainsFunc(s.Callouts, Callout.hasSecrets) {
		return nil
	}
	secrets := make([]CalloutSecrets, len(s.Callouts))
	for i, callout := range s.Callouts {
		secrets[i] = callout.Spec.CalloutSecrets
	}
	return secrets
}

func (c Callout) hasSecrets() bool {
	return c.Spec.Secret != "" || len(c.Spec.Headers) > 0
}

// StorageKeys are the credentials for a storage location.
type StorageKeys struct {
	Token    string `json:"token,omitempty"`    // Token is for the storage service. For S3 it is the session token.
	Username string `json:"username,omitempty"` // Username is a user's name. For S3 it is the access key.
	Password string `json:"password,omitempty"` // Password is that user's password. For S3 it is the secret key.
	// ElementToken is a token for the storage elements, which are the servers that hold Rucio's files.
	ElementToken string `json:"elementtoken,omitempty"`
}

// StorageKeys maps the name of each storage resource that has keys to those keys. It returns nil if no resource has any.
func (r Resources) StorageKeys() map[string]StorageKeys {
	var keys map[string]StorageKeys
	for _, storage := range r.Storage {
		if storage.Spec.Keys == (StorageKeys{}) {
			continue
		}
		if keys == nil {
			keys = map[string]StorageKeys{}
		}
		keys[storage.Name] = storage.Spec.Keys
	}
	return keys
}

// Sealed holds a request's secrets in encrypted form. A stored record keeps it beside the request.
//
// Each kind of secret is encrypted separately. So a step of the job decrypts only what it needs,
// and each kind can be erased as soon as it is no longer needed.
type Sealed struct {
	Login    []byte `json:"login,omitempty"`    // Login holds the result of Sections.Login.
	Callouts []byte `json:"callouts,omitempty"` // Callouts holds the result of Sections.CalloutSecrets.
	Storage  []byte `json:"storage,omitempty"`  // Storage holds the result of Resources.StorageKeys.
}

// IsZero reports whether there are no secrets.
func (s Sealed) IsZero() bool {
	return s.Login == nil && s.Callouts == nil && s.Storage == nil
}
