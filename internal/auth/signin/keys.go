package signin

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

const minRSABits = 2048

var errNotPublicKey = errors.New("is not a public key: give one in PEM, as a certificate, or as a JSON Web Key")

// ReadKey reads a public key in PEM, a certificate in PEM, or a JSON Web Key. It refuses private keys, shared secrets,
// and short RSA keys. Its errors begin in the middle of a sentence, as in "is not a public key":
// the caller puts the name of the setting in front.
func ReadKey(text string) (jose.JSONWebKey, error) {
	key, err := decodeKey(text)
	if err != nil {
		return jose.JSONWebKey{}, errNotPublicKey
	}

	switch public := key.Key.(type) {
	case *ecdsa.PublicKey, ed25519.PublicKey:
		return key, nil
	case *rsa.PublicKey:
		if public.N.BitLen() < minRSABits {
			return jose.JSONWebKey{}, fmt.Errorf("is an RSA key of fewer than %d bits", minRSABits)
		}
		return key, nil
	default:
		return jose.JSONWebKey{}, errNotPublicKey
	}
}

func decodeKey(text string) (jose.JSONWebKey, error) {
	var key jose.JSONWebKey
	var err error
	block, _ := pem.Decode([]byte(strings.TrimSpace(text)))
	if block != nil {
		key.Key, err = decodePEMKey(block)
	} else {
		err = key.UnmarshalJSON([]byte(text))
	}
	return key, err
}

func decodePEMKey(block *pem.Block) (any, error) {
	switch block.Type {
	case "CERTIFICATE":
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return certificate.PublicKey, nil
	case "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	default:
		return x509.ParsePKIXPublicKey(block.Bytes)
	}
}
