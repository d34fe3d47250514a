package stage

import (
	"context"
	"fmt"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Health lists a user's stages for the status page. After each running stage, the list has the services that the stage calls.
func (s *Service) Health(ctx context.Context, user identity.Identity) ([]document.Health, error) {
	const firstPage = ""
	records, _, err := s.stages.List(ctx, user, firstPage, MaxStages)
	if err != nil {
		return nil, err
	}

	var entries []document.Health
	for _, record := range records {
		entries = append(entries, s.stageHealth(record))
		if record.Body.Progress.Status == document.Running {
			entries = append(entries, s.servicesHealth(record)...)
		}
	}
	return entries, nil
}

// stageHealth describes one stage. If the stage has no error of its own, the first error of a chunk is shown.
func (s *Service) stageHealth(record *stageRecord) document.Health {
	current := record.Body.Progress
	health := document.Health{
		Name:  s.stages.TaskName(record.Ident),
		Kind:  Kind,
		Error: current.Error,
		Retry: current.Retry,
		Note:  fmt.Sprintf("%s, %d made, %d to do", strings.ToLower(string(current.Status)), current.Made, len(current.Work)),
	}
	if name := record.Body.Rule.Name; name != "" {
		health.Note = name + ": " + health.Note
	}

	for _, item := range current.Work {
		if health.Error == "" && item.Error != "" {
			health.Error = "chunk " + fault.Quote(item.Chunk) + ": " + item.Error
			health.Retry = item.Retry
		}
	}
	health.OK = health.Error == ""
	return health
}

// servicesHealth describes each service that a stage calls. An entry is named "stage/IDENT SERVICE".
func (s *Service) servicesHealth(record *stageRecord) []document.Health {
	current := record.Body.Progress
	entries := []document.Health{} // A stage's document must have an empty list, not null.
	for _, service := range current.Services {
		health := document.Health{
			Name: s.stages.TaskName(record.Ident) + " " + service,
			Kind: "service of a stage",
			OK:   service != current.FailingService,
		}
		if !health.OK {
			health.Error = current.Error
			health.Retry = current.Retry
		}
		entries = append(entries, health)
	}
	return entries
}

// Retry makes a stage try again at once. name is the Name of an entry that Health returns.
// known is false if the name is not that of a stage, or of a stage's service.
func (s *Service) Retry(ctx context.Context, user identity.Identity, name string) (known bool, err error) {
	taskPrefix := s.stages.TaskName("")
	identAndService, isStage := strings.CutPrefix(name, taskPrefix)
	if !isStage {
		return false, nil
	}

	ident, _, _ := strings.Cut(identAndService, " ")
	_, err = s.requestRetry(ctx, user, ident)
	return true, err
}
