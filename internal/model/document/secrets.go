package document

import "slices"

// Login opens a private image.
type Login struct {
	Username string `json:"username"`
	Password string `json:"password"`
	// Owner is the job's. What the login fetches is cached for that user alone.
	Owner string `json:"owner,omitempty"`
}

// Login returns that of the request's image, if it has one.
func (s Sections) Login() *Login {
	if s.Executable.Spec == nil {
		return nil
	}
	return s.Executable.Spec.Login
}

// CalloutSecrets are the parts of a callout that no document shows.
type CalloutSecrets struct {
	Headers map[string]string `json:"headers,omitempty"`
	// Secret signs each message, as Standard Webhooks says.
	Secret string `json:"secret,omitempty"`
}

// CalloutSecrets returns those of each callout, or nil if none has any.
func (s Sections) CalloutSecrets() (all []CalloutSecrets) {
	if slices.ContainsFunc(s.Callouts, func(c Callout) bool { return c.Spec.Secret != "" || len(c.Spec.Headers) > 0 }) {
		for _, c := range s.Callouts {
			all = append(all, c.Spec.CalloutSecrets)
		}
	}
	return all
}

// StorageKeys open a storage location. For S3, Username and Password are the access key and the secret key.
type StorageKeys struct {
	Token    string `json:"token,omitempty"`
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
	// ElementToken is for the storage elements that hold Rucio's files.
	ElementToken string `json:"elementtoken,omitempty"`
}

// StorageKeys returns those of each storage resource that has any, by its name.
func (r Resources) StorageKeys() (all map[string]StorageKeys) {
	for _, s := range r.Storage {
		if s.Spec.Keys != (StorageKeys{}) {
			if all == nil {
				all = map[string]StorageKeys{}
			}
			all[s.Name] = s.Spec.Keys
		}
	}
	return all
}

// Sealed are the secrets that a request loses when it is written out. A record keeps them
// beside it. Each is sealed apart, so that a step opens only its own, and each is erased alone.
type Sealed struct {
	Login    []byte `json:"login,omitempty"`
	Callouts []byte `json:"callouts,omitempty"`
	Storage  []byte `json:"storage,omitempty"`
}

// IsZero reports whether there are none.
func (s Sealed) IsZero() bool { return s.Login == nil && s.Callouts == nil && s.Storage == nil }
