package request

import (
	"bytes"
	"encoding/json"
	"maps"

	"github.com/execplan/execplan/internal/model/document"
)

type mapping = map[string]any

// HasSecrets reports whether a request has any, beside those with which its user signs in.
func HasSecrets(r document.Request) bool {
	return r.Login() != nil || r.CalloutSecrets() != nil || r.Resources.StorageKeys() != nil
}

// Write returns a request in its canonical form, with its secrets, for another planner to read.
func Write(r document.Request) ([]byte, error) {
	text, err := json.Marshal(r)
	if err != nil || !HasSecrets(r) && len(r.Authentication) == 0 {
		return text, err
	}
	var doc mapping
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&doc); err != nil {
		return nil, err
	}
	add := func(section any, secrets mapping) {
		maps.DeleteFunc(secrets, func(_ string, value any) bool { return value == "" })
		if spec, ok := section.(mapping)["spec"].(mapping); ok {
			maps.Copy(spec, secrets)
		} else {
			section.(mapping)["spec"] = secrets
		}
	}
	if login := r.Login(); login != nil {
		add(doc["executable"], mapping{"login": mapping{"username": login.Username, "password": login.Password}})
	}
	for i, c := range r.Callouts {
		add(doc["callouts"].([]any)[i], mapping{"headers": c.Spec.Headers, "secret": c.Spec.Secret})
	}
	for i, a := range r.Authentication {
		add(doc["authentication"].([]any)[i], mapping{"password": a.Spec.Password, "token": a.Spec.Token})
	}
	for i, s := range r.Resources.Storage {
		k := s.Spec.Keys
		keys := mapping{"username": k.Username, "password": k.Password, "token": k.Token, "storagetoken": k.ElementToken}
		if s.Type == document.AmazonS3 {
			keys = mapping{"accesskey": k.Username, "secretkey": k.Password, "sessiontoken": k.Token}
		}
		add(doc["resources"].(mapping)["storage"].([]any)[i], keys)
	}
	return json.Marshal(doc)
}
