// Package seal encrypts the secrets that records must keep, with a key that is kept elsewhere.
package seal

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
)

// format is the first byte of what is sealed. The rest is JSON under AES-256-GCM, after its nonce.
const format = 1

// ErrUnreadable means that the key is not the one that sealed it, or that it is damaged.
var ErrUnreadable = errors.New("the request's secrets cannot be opened, because the planner's key has changed")

// Box seals and opens.
type Box struct {
	// Key returns random text. It is called when the key is first needed, and again until it succeeds.
	Key func(context.Context) ([]byte, error)

	mutex  sync.Mutex
	aead   cipher.AEAD
	secret []byte
}

func (b *Box) cipher(ctx context.Context) (cipher.AEAD, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.aead != nil {
		return b.aead, nil
	}
	text, err := b.Key(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the key that seals secrets: %w", err)
	}
	key := sha256.Sum256(text)
	b.secret = text
	block, err := aes.NewCipher(key[:])
	if err == nil {
		b.aead, err = cipher.NewGCMWithRandomNonce(block)
	}
	return b.aead, err
}

// Derive returns 32 bytes that only the key's holder can work out, and that differ for each purpose.
func (b *Box) Derive(ctx context.Context, purpose string) ([]byte, error) {
	if _, err := b.cipher(ctx); err != nil {
		return nil, err
	}
	return hkdf.Key(sha256.New, b.secret, nil, purpose, 32)
}

// Seal returns v in a form that opens only for the same purpose.
func (b *Box) Seal(ctx context.Context, purpose string, v any) ([]byte, error) {
	aead, err := b.cipher(ctx)
	if err != nil {
		return nil, err
	}
	plain, err := json.Marshal(v)
	return aead.Seal([]byte{format}, nil, plain, []byte(purpose)), err
}

// Open reads what Seal made into v. If nothing was sealed, it leaves v alone.
func (b *Box) Open(ctx context.Context, purpose string, sealed []byte, v any) error {
	if len(sealed) == 0 {
		return nil
	}
	aead, err := b.cipher(ctx)
	if err != nil {
		return err
	}
	plain, err := aead.Open(nil, nil, sealed[1:], []byte(purpose))
	if err != nil || sealed[0] != format {
		return ErrUnreadable
	}
	return json.Unmarshal(plain, v)
}
