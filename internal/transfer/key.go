package transfer

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/textfile"
)

// Key is a TSIG key (RFC 8945). Keys can be compared, and the zero Key is none.
type Key struct{ name, algorithm, secret string }

// String returns the key's name, so that printing a key gives nothing away.
func (k Key) String() string { return k.name }

// hashes has MD5 because some feeds still hand out such keys.
var hashes = map[string]func() hash.Hash{
	dns.HmacMD5: md5.New, dns.HmacSHA1: sha1.New, dns.HmacSHA224: sha256.New224,
	dns.HmacSHA256: sha256.New, dns.HmacSHA384: sha512.New384, dns.HmacSHA512: sha512.New,
}

// ReadKey reads a file with one key statement of BIND's, as tsig-keygen writes it.
func ReadKey(path string) (Key, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return Key{}, err
	}
	key, err := ParseKey(string(text))
	if err != nil {
		return Key{}, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// token is a quoted string, a comment in one of three styles, a word or a sign.
var token = regexp.MustCompile(`"[^"]*"|(?:#|//).*|(?s:/\*.*?\*/)|[^\s{};"#]+|\S`)

// ParseKey reads the text of such a file. It quotes nothing in its errors, since any word might be the secret.
func ParseKey(text string) (Key, error) {
	var words []string
	for _, word := range token.FindAllString(text, -1) {
		if word != ";" && word[0] != '#' && !strings.HasPrefix(word, "//") && !strings.HasPrefix(word, "/*") {
			words = append(words, strings.Trim(word, `"`))
		}
	}
	const length = 8 // key NAME { algorithm A secret S }
	if len(words) > length && strings.EqualFold(words[length], "key") {
		return Key{}, errors.New("it holds more than one key; give each a file of its own")
	}
	if len(words) != length || !strings.EqualFold(words[0], "key") || words[2] != "{" || words[7] != "}" {
		return Key{}, errors.New(`it should read: key "NAME" { algorithm hmac-sha256; secret "BASE64"; };`)
	}
	fields := map[string]string{strings.ToLower(words[3]): words[4], strings.ToLower(words[5]): words[6]}
	key := Key{name: dns.CanonicalName(words[1]), algorithm: dns.CanonicalName(fields["algorithm"])}
	if key.algorithm == "hmac-md5." {
		key.algorithm = dns.HmacMD5
	}
	secret, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(fields["secret"]), ""))
	switch _, named := dns.IsDomainName(words[1]); {
	case !named:
		return Key{}, errors.New("the key's name is not a domain name")
	case hashes[key.algorithm] == nil:
		return Key{}, errors.New("the algorithm must be hmac-sha256, hmac-sha512, hmac-sha384, hmac-sha224, hmac-sha1 or hmac-md5")
	case err != nil || len(secret) == 0:
		return Key{}, errors.New("the secret is missing or is not base64")
	}
	key.secret = string(secret)
	return key, nil
}
