package request

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"

	"github.com/execplan/execplan/internal/model/document"
)

// object is a decoded JSON object.
type object = map[string]any

// HasSecrets reports whether a request has secrets, other than those with which its user signs in.
func HasSecrets(request document.Request) bool {
	return request.Login() != nil || request.CalloutSecrets() != nil || request.Resources.StorageKeys() != nil
}

// Write returns a request as JSON in its canonical form, with its secrets, for another planner to read.
func Write(request document.Request) ([]byte, error) {
	text, err := json.Marshal(request)
	if err != nil {
		return nil, fmt.Errorf("encode the request: %w", err)
	}
	if !HasSecrets(request) && len(request.Authentication) == 0 {
		return text, nil
	}

	// The JSON form of a request leaves out every secret, so that no reply can show one. Here they are put back.
	var root object
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&root); err != nil {
		return nil, fmt.Errorf("decode the request to add its secrets: %w", err)
	}
	addSecrets(root, request)
	return json.Marshal(root)
}

// addSecrets adds the request's secrets to root, which is the request's JSON form.
func addSecrets(root object, request document.Request) {
	if login := request.Login(); login != nil {
		secrets := object{"login": object{"username": login.Username, "password": login.Password}}
		addToSpec(root["executable"].(object), secrets)
	}
	for i, callout := range request.Callouts {
		secrets := object{"headers": callout.Spec.Headers, "secret": callout.Spec.Secret}
		addToSpec(listItem(root, "callouts", i), secrets)
	}
	for i, identity := range request.Authentication {
		secrets := object{"password": identity.Spec.Password, "token": identity.Spec.Token}
		addToSpec(listItem(root, "authentication", i), secrets)
	}
	for i, storage := range request.Resources.Storage {
		resources := root["resources"].(object)
		addToSpec(listItem(resources, "storage", i), storageSecrets(storage))
	}
}

func storageSecrets(storage document.Storage) object {
	keys := storage.Spec.Keys
	if storage.Type == document.AmazonS3 {
		return object{"accesskey": keys.Username, "secretkey": keys.Password, "sessiontoken": keys.Token}
	}
	return object{"username": keys.Username, "password": keys.Password, "token": keys.Token, "storagetoken": keys.ElementToken}
}

// listItem returns one object of the list that parent has under key.
func listItem(parent object, key string, index int) object {
	return parent[key].([]any)[index].(object)
}

// addToSpec adds the secrets that are not empty to the spec of a section. It creates the spec if there is none.
func addToSpec(section, secrets object) {
	maps.DeleteFunc(secrets, func(_ string, value any) bool { return value == "" })

	spec, hasSpec := section["spec"].(object)
	if !hasSpec {
		section["spec"] = secrets
		return
	}
	maps.Copy(spec, secrets)
}
