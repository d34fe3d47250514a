// Package seal encrypts the secrets that records must keep, with a key that is kept elsewhere.
//
// A sealed secret is one byte that gives its format, then a random nonce, and then JSON encrypted with AES-256-GCM.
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

// format is the first byte of every secret that this version seals. It is also the newest format that this version can open.
const format = 1

const derivedKeyBytes = 32

// ErrUnreadable means that a secret was sealed with another key, or is damaged.
// Trying again cannot help, so callers give up the work that needs the secret.
var ErrUnreadable = errors.New("the request's secrets cannot be opened, because the planner's key has changed")

// Box seals and opens secrets with one key. It is safe for concurrent use.
type Box struct {
	// Key returns the random text whose SHA-256 hash is the AES key. It is called when the key is first needed,
	// and again on each use until it succeeds.
	Key func(context.Context) ([]byte, error)

	mutex sync.Mutex
	// aead and keyText are set once, by loadCipher.
	aead    cipher.AEAD
	keyText []byte
}

// loadCipher returns the cipher. It reads the key first, if no earlier call has succeeded in reading it.
func (b *Box) loadCipher(ctx context.Context) (cipher.AEAD, error) {
	b.mutex.Lock()
	defer b.mutex.Unlock()

	if b.aead != nil {
		return b.aead, nil
	}

	keyText, err := b.Key(ctx)
	if err != nil {
		return nil, fmt.Errorf("read the key that seals secrets: %w", err)
	}
	key := sha256.Sum256(keyText)
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, fmt.Errorf("set up AES to seal secrets: %w", err)
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, fmt.Errorf("set up GCM to seal secrets: %w", err)
	}

	b.aead = aead
	b.keyText = keyText
	return aead, nil
}

// Derive returns 32 bytes that only a holder of the key can compute. The bytes are different for each purpose.
func (b *Box) Derive(ctx context.Context, purpose string) ([]byte, error) {
	if _, err := b.loadCipher(ctx); err != nil {
		return nil, err
	}
	return hkdf.Key(sha256.New, b.keyText, nil, purpose, derivedKeyBytes)
}

// Seal encrypts the JSON form of value. Open can read the result only if it is given the same purpose.
// purpose is any text that says what the secret belongs to, such as the name of its record. It is not stored in the result.
func (b *Box) Seal(ctx context.Context, purpose string, value any) ([]byte, error) {
	aead, err := b.loadCipher(ctx)
	if err != nil {
		return nil, err
	}
	plaintext, err := json.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("encode a secret: %w", err)
	}
	return aead.Seal([]byte{format}, nil, plaintext, []byte(purpose)), nil
}

// Open decrypts the result of Seal into value. If sealed is empty, it leaves value unchanged.
//
// The error for a secret of a newer format is not ErrUnreadable, on purpose. Such a secret appears during an upgrade or
// after a rollback, and the newer version can still open it. So callers must keep the work and try again later,
// as they do for any other record of a newer format.
func (b *Box) Open(ctx context.Context, purpose string, sealed []byte, value any) error {
	if len(sealed) == 0 {
		return nil
	}
	sealedFormat := sealed[0]
	if sealedFormat > format {
		return fmt.Errorf("a sealed secret has format %d, and this version reads up to %d; upgrade execplan", sealedFormat, format)
	}
	if sealedFormat != format {
		return ErrUnreadable // No version writes a lower format, so the secret is damaged.
	}

	aead, err := b.loadCipher(ctx)
	if err != nil {
		return err
	}
	plaintext, err := aead.Open(nil, nil, sealed[1:], []byte(purpose))
	if err != nil {
		return ErrUnreadable
	}
	if err := json.Unmarshal(plaintext, value); err != nil {
		return fmt.Errorf("decode a sealed secret: %w", err)
	}
	return nil
}
