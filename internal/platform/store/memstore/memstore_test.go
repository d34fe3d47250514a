package memstore_test

import (
	"testing"

	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/platform/store/memstore"
	"github.com/execplan/execplan/internal/platform/store/storetest"
)

func TestTheStoreConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) (store.Store, store.Feed) {
		s := &memstore.Store{}
		return s, s
	})
}
