package uws

import "time"

// Other is a job that is no planned one, such as a transfer of VOSpace.
type Other struct {
	ID, Owner, Phase                     string
	Created, Started, Ended, Destruction time.Time
	Limit                                time.Duration
	Results                              []Link
	Error                                string
	// Info is XML.
	Info []byte
}

// Link is a result that has no size.
type Link struct{ ID, Href string }

// NewLinks returns the document of such results.
func NewLinks(links []Link) Results {
	doc := Results{namespaces: root}
	for _, link := range links {
		doc.List = append(doc.List, result{ID: link.ID, Href: link.Href})
	}
	return doc
}

// Document returns the job's.
func (o Other) Document() Job {
	doc := Job{
		namespaces: root, Version: "1.1", JobID: o.ID, OwnerID: o.Owner, Phase: o.Phase,
		Quote: moment(o.Ended), CreationTime: Time(o.Created), StartTime: moment(o.Started), EndTime: moment(o.Ended),
		ExecutionDuration: int(o.Limit.Seconds()), Destruction: moment(o.Destruction),
		Results: Results{List: NewLinks(o.Results).List}, Info: &jobInfo{o.Info},
	}
	if o.Error != "" {
		doc.Error = &errorSummary{Type: "fatal", HasDetail: true, Message: o.Error}
	}
	return doc
}

type jobInfo struct {
	XML []byte `xml:",innerxml"`
}
