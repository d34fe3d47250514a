package store_test

import (
	"testing"
	"time"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
)

func TestTimeKeysKeepTheirStoredForm(t *testing.T) {
	noon := time.UnixMilli(1_799_064_000_123)

	testkit.Equal(t, "oldest first", store.OldestFirst(noon), "001799064000123")
	testkit.Equal(t, "oldest first, before 1970", store.OldestFirst(time.Time{}), "000000000000000")
	testkit.Equal(t, "newest first", store.NewestFirst(noon, 999_999_999_999_999), "998200935999876")
	testkit.Equal(t, "newest first, with an earlier end of time", store.NewestFirst(noon, 1e14), "098200935999877")
}
