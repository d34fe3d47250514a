package signin

import (
	"context"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
)

// Users maps each name to the bcrypt hash of its password.
type Users map[string]string

const maxChecks, maxMisses = 30, 10 // in a minute

// bcryptForm is checked here because the library looks only at a hash's start until it is given a password.
var bcryptForm = regexp.MustCompile(`^\$2[a-z]\$\d\d\$[./A-Za-z0-9]{53}$`)

// ReadUsers reads an htpasswd file. Its errors never quote a line, which may hold a bare password.
func ReadUsers(data []byte) (Users, error) {
	text, _, err := transform.String(unicode.BOMOverride(unicode.UTF8.NewDecoder()), string(data))
	users := Users{}
	for n, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, rest, _ := strings.Cut(line, ":")
		hash, _, _ := strings.Cut(rest, ":") // a comment may follow
		name, hash = strings.TrimSpace(name), strings.TrimSpace(hash)
		switch _, notBcrypt := bcrypt.Cost([]byte(hash)); {
		case !goodSubject(name) || notBcrypt != nil || !bcryptForm.MatchString(hash):
			return nil, fmt.Errorf(`line %d is not a name and a bcrypt hash; make it with "htpasswd -nB NAME"`, n+1)
		case users[name] != "":
			return nil, fmt.Errorf("line %d names %s again", n+1, fault.Quote(name))
		}
		users[name] = hash
	}
	return users, err
}

func (v *Verifier) currentUsers(ctx context.Context) (Users, error) {
	if v.config.Passwords == nil {
		return nil, refused("this planner takes no passwords")
	}
	users, err := v.users.get(v.config.Clock(), v.config.PasswordsKept, func() (Users, error) {
		data, err := v.config.Passwords(context.WithoutCancel(ctx))
		if err != nil {
			return nil, err
		}
		return ReadUsers(data)
	})
	if err != nil {
		// The list from before may have someone on it whom the operator was just removing.
		return nil, v.unavailable(ctx, "the list of passwords", err)
	}
	return users, nil
}

// Standing returns a text that changes when a user's password does, or when they or their issuer are removed. It is no secret.
func (v *Verifier) Standing(ctx context.Context, who identity.Identity) (string, error) {
	if who.Issuer != identity.PasswordIssuer || v.config.Passwords == nil {
		known, err := v.Knows(ctx, who)
		return fmt.Sprint(known), err
	}
	users, err := v.currentUsers(ctx)
	return fmt.Sprintf("%x", sha256.Sum256([]byte(users[who.Subject]))), err
}

// Knows reports whether someone who was proved earlier has not been removed since. With no sign-in, v may be nil.
func (v *Verifier) Knows(ctx context.Context, who identity.Identity) (bool, error) {
	if v == nil || !who.SignedIn() {
		return !who.SignedIn(), nil
	} else if who.Issuer != identity.PasswordIssuer || v.config.Passwords == nil {
		return slices.ContainsFunc(v.config.Issuers, func(i Issuer) bool { return i.Name == who.Issuer }), nil
	}
	users, err := v.currentUsers(ctx)
	return len(users[who.Subject]) > 0, err
}

func (v *Verifier) password(ctx context.Context, name, password, remote string) (identity.Identity, error) {
	users, err := v.currentUsers(ctx)
	if err != nil {
		return identity.Identity{}, err
	}

	// This comes first. Otherwise a right guess would pass as remembered while the wrong ones were refused for free.
	const missing = "wrong passwords for one name from one address"
	network, now := ratelimit.Network(remote), v.config.Clock()
	guesser := network + " " + fault.Clip(name, 255)
	if err := v.misses.Check(guesser, maxMisses, missing, now); err != nil {
		return identity.Identity{}, err
	}
	who, err := v.compare(users, name, password, network)
	if fault.CodeOf(err) == fault.Unauthorized {
		_ = v.misses.Take(guesser, maxMisses, missing, now) // the next try is told
	}
	return who, err
}

func (v *Verifier) compare(users Users, name, password, network string) (identity.Identity, error) {
	// With the hash in it, what is remembered is of no use once the password has changed.
	hash, known := users[name]
	return v.remembering("password "+hash+"\n"+strconv.Itoa(len(name))+":"+name+password, func(now time.Time) (proof, error) {
		if err := v.checks.Take(network, maxChecks, "password checks for one address", now); err != nil {
			return proof{}, err
		}
		if !known {
			for _, hash = range users { // so that the time taken does not tell which names exist
				break
			}
		}
		if bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) != nil || !known {
			return proof{}, refused("the name or the password is wrong")
		}
		return proof{identity.Identity{Issuer: identity.PasswordIssuer, Subject: name, Method: document.BasicAuth}, now.Add(time.Hour)}, nil
	})
}
