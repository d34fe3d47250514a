package signin

import (
	"context"
	"fmt"
	"regexp"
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

const (
	maxPasswordChecksPerMinute = 30
	maxWrongPasswordsPerMinute = 10
	// passwordCacheTime is how long a correct password is accepted without another bcrypt comparison.
	passwordCacheTime = time.Hour
)

// Users maps each user name to the bcrypt hash of the user's password.
type Users map[string]string

var (
	lineEndings = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// bcryptPattern matches a version such as "$2y$", a cost of two digits, "$", and 53 characters of salt and hash.
	bcryptPattern = regexp.MustCompile(`^\$2[a-z]\$\d\d\$[./A-Za-z0-9]{53}$`)
)

// ReadUsers reads an htpasswd file in UTF-8 or UTF-16. Its errors never quote a line, which may hold a bare password.
func ReadUsers(data []byte) (Users, error) {
	text, _, err := transform.String(unicode.BOMOverride(unicode.UTF8.NewDecoder()), string(data))
	if err != nil {
		return nil, fmt.Errorf("decode the file's text: %w", err)
	}

	users := Users{}
	for i, line := range strings.Split(lineEndings.Replace(text), "\n") {
		line = strings.TrimSpace(line)
		if line == "" || strings.HasPrefix(line, "#") {
			continue
		}

		name, hash := splitUserLine(line)
		if !isValidSubject(name) || !isBcryptHash(hash) {
			return nil, fmt.Errorf(`line %d is not a name and a bcrypt hash; make it with "htpasswd -nB NAME"`, i+1)
		}
		if users[name] != "" {
			return nil, fmt.Errorf("line %d names %s again", i+1, fault.Quote(name))
		}
		users[name] = hash
	}
	return users, nil
}

// splitUserLine splits "name:hash" or "name:hash:comment".
func splitUserLine(line string) (name, hash string) {
	name, rest, _ := strings.Cut(line, ":")
	hash, _, _ = strings.Cut(rest, ":")
	return strings.TrimSpace(name), strings.TrimSpace(hash)
}

func isBcryptHash(hash string) bool {
	if _, err := bcrypt.Cost([]byte(hash)); err != nil {
		return false
	}
	// Cost looks only at the start of the hash. Damage in the rest would not show until a user tried to sign in.
	return bcryptPattern.MatchString(hash)
}

// currentUsers returns the users of the htpasswd file. It reads the file again when the cached copy is too old.
func (v *Verifier) currentUsers(ctx context.Context) (Users, error) {
	if v.config.Passwords == nil {
		return nil, unauthorized("this planner takes no passwords")
	}

	users, err := v.users.get(v.config.Clock(), v.config.PasswordsMaxAge, func() (Users, error) {
		// Other callers share the result, so this caller's cancellation must not make the read fail.
		data, err := v.config.Passwords(context.WithoutCancel(ctx))
		if err != nil {
			return nil, err
		}
		return ReadUsers(data)
	})
	if err != nil {
		// The last good list is not used, because it may include someone whom the operator was just removing.
		return nil, v.unavailable(ctx, "the list of passwords", err)
	}
	return users, nil
}

// verifyPassword checks a name and a password, and limits how fast one address can guess one user's password.
func (v *Verifier) verifyPassword(ctx context.Context, name, password, remoteAddr string) (identity.Identity, error) {
	users, err := v.currentUsers(ctx)
	if err != nil {
		return identity.Identity{}, err
	}

	// This limit is checked before the cache. Otherwise an attacker who is over the limit could go on guessing for free:
	// each wrong guess would be refused, and the right password would be found in the cache.
	const limitName = "wrong passwords for one name from one address"
	now := v.config.Clock()
	network := ratelimit.NetworkOf(remoteAddr)
	limitKey := network + " " + fault.Truncate(name, maxSubjectBytes)
	if err := v.wrongPasswords.Check(limitKey, maxWrongPasswordsPerMinute, limitName, now); err != nil {
		return identity.Identity{}, err
	}

	// credential is what the check is cached under. It includes the user's bcrypt hash, so a cached check is not found after
	// the password has changed. The name's length is there so that no other name and password can give the same text.
	credential := "password " + users[name] + "\n" + strconv.Itoa(len(name)) + ":" + name + password
	who, err := v.verifyCached(credential, func(now time.Time) (verification, error) {
		return v.checkPassword(users, name, password, network, now)
	})
	if fault.CodeOf(err) == fault.Unauthorized {
		// Count the failure. If the limit is now reached, the Check above refuses the next attempt.
		_ = v.wrongPasswords.Take(limitKey, maxWrongPasswordsPerMinute, limitName, now)
	}
	return who, err
}

// checkPassword makes the slow bcrypt comparison, and limits how many comparisons one address can cause.
func (v *Verifier) checkPassword(users Users, name, password, network string, now time.Time) (verification, error) {
	if err := v.passwordChecks.Take(network, maxPasswordChecksPerMinute, "password checks for one address", now); err != nil {
		return verification{}, err
	}

	hash, isKnown := users[name]
	if !isKnown {
		// The comparison is made all the same, so that the time taken does not show which names exist.
		hash = users.anyHash()
	}
	matches := bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) == nil
	if !isKnown || !matches {
		return verification{}, unauthorized("the name or the password is wrong")
	}

	who := identity.Identity{Issuer: identity.PasswordIssuer, Subject: name, Method: document.BasicAuth}
	return verification{identity: who, expires: now.Add(passwordCacheTime)}, nil
}

// anyHash returns the hash of an arbitrary user, or "" if there are no users.
func (u Users) anyHash() string {
	for _, hash := range u {
		return hash
	}
	return ""
}
