package seal_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/testkit"
)

func newBox(key string) *seal.Box {
	return &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte(key), nil }}
}

func withByte(data []byte, index int, value byte) []byte {
	changed := slices.Clone(data)
	changed[index] = value
	return changed
}

func TestASecretOpensWithTheSameKeyAndPurpose(t *testing.T) {
	secret := map[string]string{"password": "open sesame"}
	sealed := testkit.Must(newBox("key").Seal(t.Context(), "login", secret))
	if bytes.Contains(sealed, []byte("sesame")) {
		t.Errorf("the secret can be read in %q", sealed)
	}
	if again := testkit.Must(newBox("key").Seal(t.Context(), "login", secret)); bytes.Equal(again, sealed) {
		t.Error("sealing twice gave the same bytes, so the nonce is not random")
	}

	var opened map[string]string
	testkit.Check(t, newBox("key").Open(t.Context(), "login", sealed, &opened))
	testkit.Equal(t, "the opened secret", opened, secret)
}

func TestASecretOfFormatOneStillOpens(t *testing.T) {
	sealed := testkit.Must(hex.DecodeString("01f66023831caf0937deeb3c1dc288129fe6df17cc1dbcbd74f7aa3f91738b2b4111dbeffdd942201bd4"))

	var opened string
	testkit.Check(t, newBox("key").Open(t.Context(), "login", sealed, &opened))
	testkit.Equal(t, "the opened secret", opened, "open sesame")
}

func TestAnotherKeyOrDamageMakesASecretUnreadable(t *testing.T) {
	sealed := testkit.Must(newBox("key").Seal(t.Context(), "login", "open sesame"))
	last := len(sealed) - 1

	for _, test := range []struct {
		name, key, purpose string
		sealed             []byte
	}{
		{"another key", "other key", "login", sealed},
		{"another purpose", "key", "storage", sealed},
		{"a changed byte", "key", "login", withByte(sealed, last, ^sealed[last])},
		{"only the format", "key", "login", sealed[:1]},
		{"format zero", "key", "login", withByte(sealed, 0, 0)},
	} {
		var opened string
		err := newBox(test.key).Open(t.Context(), test.purpose, test.sealed, &opened)
		if !errors.Is(err, seal.ErrUnreadable) || opened != "" {
			t.Errorf("%s: got %q and %v, want ErrUnreadable", test.name, opened, err)
		}
	}
}

func TestASecretOfANewerFormatAsksForAnUpgrade(t *testing.T) {
	box := newBox("key")
	sealed := testkit.Must(box.Seal(t.Context(), "login", "open sesame"))

	for name, newer := range map[string][]byte{
		"with the same cipher": withByte(sealed, 0, 2),
		"with another cipher":  []byte("\x02something else entirely"),
	} {
		err := box.Open(t.Context(), "login", newer, new(string))
		if err == nil || errors.Is(err, seal.ErrUnreadable) {
			t.Fatalf("%s: got %v, want an error that does not make callers give up", name, err)
		}
		testkit.Equal(t, name, err.Error(), "a sealed secret has format 2, and this version reads up to 1; upgrade execplan")
	}
}

func TestOpeningNothingNeedsNoKeyAndChangesNothing(t *testing.T) {
	value := "unchanged"
	testkit.Check(t, new(seal.Box).Open(t.Context(), "login", nil, &value))
	testkit.Equal(t, "the value", value, "unchanged")
}

func TestTheKeyIsReadUntilThatSucceedsAndThenKept(t *testing.T) {
	reads := 0
	box := &seal.Box{Key: func(context.Context) ([]byte, error) {
		reads++
		if reads == 1 {
			return nil, testkit.ErrInjected
		}
		return []byte("key"), nil
	}}
	sealed := testkit.Must(newBox("key").Seal(t.Context(), "login", "open sesame"))

	err := box.Open(t.Context(), "login", sealed, new(string))
	if !errors.Is(err, testkit.ErrInjected) || errors.Is(err, seal.ErrUnreadable) {
		t.Errorf("got %v, want the failure to read the key", err)
	}
	for range 2 {
		testkit.Check(t, box.Open(t.Context(), "login", sealed, new(string)))
	}
	testkit.Equal(t, "the number of reads", reads, 2)
}

func TestADerivedKeyDependsOnTheKeyAndThePurpose(t *testing.T) {
	derive := func(key, purpose string) string {
		return hex.EncodeToString(testkit.Must(newBox(key).Derive(t.Context(), purpose)))
	}
	const want = "78bdb4bd52dbb20fa8eb508c3371ae7210fc308e1ee28400eb10ac1acc204f98"

	testkit.Equal(t, "the derived key", derive("key", "signing"), want)
	if derive("other key", "signing") == want || derive("key", "cookies") == want {
		t.Error("another key or purpose gave the same derived key")
	}
}
