package document_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestAReferenceHasThePartsThatWereGiven(t *testing.T) {
	container := document.Container{Repo: "ghcr.io", Image: "lab/tool"}
	testkit.Equal(t, "a bare reference", container.Reference(), "ghcr.io/lab/tool")
	container.Digest = "sha256:ab"
	testkit.Equal(t, "a reference with a digest", container.Reference(), "ghcr.io/lab/tool@sha256:ab")
	container.Version = "1.2"
	testkit.Equal(t, "a full reference", container.Reference(), "ghcr.io/lab/tool:1.2@sha256:ab")
}

func TestArgsFollowDockersRules(t *testing.T) {
	for want, container := range map[string]document.Container{
		"init serve": {},
		"init test":  {Command: []string{"test"}},
		"sh":         {Entrypoint: []string{"sh"}},
		"sh test":    {Entrypoint: []string{"sh"}, Command: []string{"test"}},
		"test":       {Entrypoint: []string{}, Command: []string{"test"}},
	} {
		testkit.Equal(t, "the command line", container.Args([]string{"init"}, []string{"serve"}), strings.Fields(want))
	}
}

func TestTheShortestDurationFallsBackToTheMaximumAndThenTheDefault(t *testing.T) {
	testkit.Equal(t, "with both", document.Datetime{MinDuration: 2, MaxDuration: 5}.ShortestDuration(), 2)
	testkit.Equal(t, "with a maximum", document.Datetime{MaxDuration: 5}.ShortestDuration(), 5)
	testkit.Equal(t, "with neither", document.Datetime{}.ShortestDuration().String(), "PT1H")
}

func TestOnlyAStartConditionMakesAJobWait(t *testing.T) {
	for action, want := range map[string]bool{document.StartAction: true, document.CancelAction: false} {
		spec := document.TriggerSpec{Conditions: []document.Condition{{Action: document.CancelAction}, {Action: action}}}
		sections := document.Sections{Triggers: []document.Trigger{{}, {Spec: spec}}}
		testkit.Equal(t, "waiting with the action "+action, sections.HasStartTrigger(), want)
	}
}

// sectionsWithSecrets returns sections in which every secret contains the word "hidden".
func sectionsWithSecrets() document.Sections {
	container := document.Container{Image: "tool", Login: &document.Login{Username: "hidden", Password: "hidden-login"}}
	keys := document.StorageKeys{Token: "hidden-token", Username: "hidden", Password: "hidden", ElementToken: "hidden"}
	secrets := document.CalloutSecrets{Headers: map[string]string{"Key": "hidden"}, Secret: "hidden-secret"}
	return document.Sections{
		Executable: document.Executable{Spec: &document.ExecutableSpec{Container: container}},
		Resources: document.Resources{Storage: []document.Storage{
			{Name: "public"},
			{Name: "private", Spec: document.StorageSpec{Keys: keys}},
		}},
		Authentication: []document.Authentication{{Spec: document.Credentials{Username: "ann", Password: "hidden", Token: "hidden"}}},
		Callouts:       []document.Callout{{}, {Spec: document.CalloutSpec{CalloutSecrets: secrets}}},
	}
}

func TestSecretsAreNeverWrittenOut(t *testing.T) {
	sections := sectionsWithSecrets()
	documents := []any{document.Request{Sections: sections}, document.Offer{Sections: sections}, document.Job{Sections: sections}}
	for _, value := range documents {
		text := string(testkit.Must(json.Marshal(value)))
		if strings.Contains(text, "hidden") || !strings.Contains(text, `"username":"ann"`) {
			t.Errorf("a %T should show the user's name and no secret, but is written as %s", value, text)
		}
	}
}

func TestSecretsAreCollectedForSealing(t *testing.T) {
	sections := sectionsWithSecrets()
	testkit.Equal(t, "the login's password", sections.Login().Password, "hidden-login")
	testkit.Equal(t, "the callouts' secrets", sections.CalloutSecrets(), []document.CalloutSecrets{
		{},
		{Headers: map[string]string{"Key": "hidden"}, Secret: "hidden-secret"},
	})
	testkit.Equal(t, "the storage keys", sections.Resources.StorageKeys(), map[string]document.StorageKeys{
		"private": {Token: "hidden-token", Username: "hidden", Password: "hidden", ElementToken: "hidden"},
	})

	public := document.Sections{Callouts: []document.Callout{{}}, Resources: document.Resources{Storage: []document.Storage{{}}}}
	testkit.Equal(t, "the login without secrets", public.Login(), nil)
	testkit.Equal(t, "the callouts without secrets", public.CalloutSecrets(), nil)
	testkit.Equal(t, "the storage without secrets", public.Resources.StorageKeys(), nil)
}
