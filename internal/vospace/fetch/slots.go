package fetch

import "sync"

// These limit the fetches that are under way at one time.
const (
	maxDownloads        = 128
	maxDownloadsPerUser = 32
)

// slots counts the fetches that are under way. Each such fetch holds one slot. The zero value is ready for use.
type slots struct {
	mutex sync.Mutex
	// owners maps the ID of each transfer that holds a slot to its owner.
	owners map[string]string
}

// takeIfFree gives a transfer a slot. It returns false if the transfer has one already, or if a limit is reached.
func (s *slots) takeIfFree(id, owner string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	heldByOwner := 0
	for _, holder := range s.owners {
		if holder == owner {
			heldByOwner++
		}
	}
	_, hasSlot := s.owners[id]
	if hasSlot || len(s.owners) >= maxDownloads || heldByOwner >= maxDownloadsPerUser {
		return false
	}
	s.add(id, owner)
	return true
}

// take gives a transfer a slot, whatever the limits.
func (s *slots) take(id, owner string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.add(id, owner)
}

func (s *slots) release(id string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	delete(s.owners, id)
}

func (s *slots) add(id, owner string) {
	if s.owners == nil {
		s.owners = map[string]string{}
	}
	s.owners[id] = owner
}
