package redis

import (
	"context"
	"sync/atomic"

	goredis "github.com/redis/go-redis/v9"
)

// eitherUser logs in to the master of some Sentinels. A URL that names one user may
// mean it for the master too, or for the Sentinels alone. So after each refusal this
// changes between that user and the default one.
type eitherUser struct {
	name, password string
	asDefault      atomic.Bool
}

func (u *eitherUser) credentials() (name, password string) {
	if u.asDefault.Load() {
		return "", u.password
	}
	return u.name, u.password
}

func (u *eitherUser) try(send func() error) error {
	asDefault := u.asDefault.Load()
	err := send()
	if goredis.IsAuthError(err) {
		u.asDefault.CompareAndSwap(asDefault, !asDefault)
	}
	return err
}

func (*eitherUser) DialHook(next goredis.DialHook) goredis.DialHook { return next }

func (u *eitherUser) ProcessHook(next goredis.ProcessHook) goredis.ProcessHook {
	return func(ctx context.Context, cmd goredis.Cmder) error {
		return u.try(func() error { return next(ctx, cmd) })
	}
}

func (u *eitherUser) ProcessPipelineHook(next goredis.ProcessPipelineHook) goredis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []goredis.Cmder) error {
		return u.try(func() error { return next(ctx, cmds) })
	}
}
