package redis

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// timeout bounds a dial and a reply, so that a frozen Redis is noticed well
// within the life of a lease.
const timeout = 3 * time.Second

// Options says where a store is.
type Options struct {
	// URL is redis:// or rediss://. With master_name among its parameters, it
	// names a Sentinel, and each addr parameter another.
	URL  string
	Site string
	// Password is used if the URL has none.
	Password string
	// Roots holds the authorities that rediss:// trusts; nil means the system's.
	Roots *x509.CertPool
}

// connect sends nothing. The caller retries, and must hear of a failure soon.
func connect(options Options) (client *goredis.Client, where string, err error) {
	u, err := url.Parse(options.URL)
	if err != nil || u.Scheme != "redis" && u.Scheme != "rediss" {
		// The parser's own error would repeat the password.
		return nil, "", errors.New("it is not a URL such as redis://HOST:PORT/DB")
	}
	where = (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
	trust := func(config *tls.Config) {
		if config != nil {
			config.RootCAs = options.Roots
		}
	}
	if !u.Query().Has("master_name") {
		o, err := goredis.ParseURL(options.URL)
		if err != nil {
			return nil, "", withoutSecret(u, err)
		}
		trust(o.TLSConfig)
		o.Password, o.ContextTimeoutEnabled, o.MaxRetries, o.DialerRetries = cmp.Or(o.Password, options.Password), true, -1, 1
		o.DialTimeout, o.ReadTimeout = cmp.Or(o.DialTimeout, timeout), cmp.Or(o.ReadTimeout, timeout)
		return goredis.NewClient(o), where, nil
	}

	o, err := goredis.ParseFailoverURL(options.URL)
	if err != nil {
		return nil, "", withoutSecret(u, err)
	}
	trust(o.TLSConfig)
	if o.TLSConfig != nil {
		o.TLSConfig.ServerName = "" // each server shows its own
	}
	shareUser := o.SentinelUsername != "" && o.Username == "" && o.Password == ""
	o.Password, o.SentinelPassword = cmp.Or(o.Password, options.Password, o.SentinelPassword), cmp.Or(o.SentinelPassword, options.Password)
	o.ContextTimeoutEnabled, o.MaxRetries, o.DialerRetries = true, -1, 1
	o.DialTimeout, o.ReadTimeout = cmp.Or(o.DialTimeout, timeout), cmp.Or(o.ReadTimeout, timeout)
	user := &eitherUser{name: o.SentinelUsername, password: o.Password}
	if shareUser {
		o.CredentialsProvider = user.credentials
	}
	client = goredis.NewFailoverClient(o)
	if shareUser {
		client.AddHook(user)
	}
	return client, where + "?master_name=" + url.QueryEscape(o.MasterName), nil
}

// withoutSecret hides an error that may quote part of a password, as it does when
// a slash in one is not escaped.
func withoutSecret(u *url.URL, err error) error {
	if u.User == nil && strings.Contains(u.String(), "@") {
		return errors.New("it is not a URL such as redis://HOST:PORT/DB; a password in it must be percent-encoded")
	}
	return err
}
